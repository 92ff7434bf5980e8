"""Telling apart the forms of a peptide that share a peak: the sites of its modifications, and its labels."""
