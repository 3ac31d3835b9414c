"""A price survey's own files: its quotes and its weights, and what its frames need."""
