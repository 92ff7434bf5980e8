"""The statistics of many runs: the classifier, q-values, alignment and reconciliation."""
