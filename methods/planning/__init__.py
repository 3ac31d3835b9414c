"""The precision that a design can be expected to give, worked out from the last responses."""
