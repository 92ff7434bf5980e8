"""Entrapment: peptides that cannot be in the sample are searched as targets, and those found measure the error."""
