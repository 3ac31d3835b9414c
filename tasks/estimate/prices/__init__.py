"""A price survey's index: chained from one stored period to the next."""
