"""Many runs: reconciliation, caches and clusters."""
