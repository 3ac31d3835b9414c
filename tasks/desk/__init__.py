"""What an operator does from a page: each action writes an ordinary input file, and never the store."""
