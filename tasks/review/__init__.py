"""What a person should look at in a period, and what they decided."""
