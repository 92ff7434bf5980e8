"""What a search can look for, and where the assays of those entries come from."""
