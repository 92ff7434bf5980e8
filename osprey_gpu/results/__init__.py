"""Gathering the final tables of the runs into what the writers need."""
