"""A run in any format in, packed run out."""
