"""Taking in what comes back from the field."""
