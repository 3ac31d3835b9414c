"""What a person should look at in a period, and when its figures need review."""
