"""Library formats in, packed library out."""
