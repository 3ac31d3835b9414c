"""What a design would give, by formula."""
