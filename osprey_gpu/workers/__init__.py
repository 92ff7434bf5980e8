"""Who works on which run, and what is kept on disk between stages: caches, scores files and clusters."""
