"""Disclosure control in a release: which levels are hidden, and what goes with them."""
