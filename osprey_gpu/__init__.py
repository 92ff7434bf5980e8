"""A peptide-centric search engine for DIA mass spectrometry."""
