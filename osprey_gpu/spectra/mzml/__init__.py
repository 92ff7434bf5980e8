"""Reading mzML."""
