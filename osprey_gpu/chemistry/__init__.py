"""Masses, modifications and peptides."""
