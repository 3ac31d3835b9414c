"""What a design can be expected to give, and the smallest one that will do. Start at targets.py."""
