"""A variable's figures over time, and their arithmetic. Start at series.py."""
