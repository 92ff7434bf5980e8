"""FASTA files, and their digest into a catalogue."""
