"""mzML in, packed run out."""
