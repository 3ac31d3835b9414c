"""A period's next vintage: its estimates together with their review."""
