"""A run's bookkeeping: what is due, locks, failures, trials and verification."""
