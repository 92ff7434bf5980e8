"""Site localisation: every placement of a peptide's modifications competes for each of its peaks."""
