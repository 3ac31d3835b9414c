"""From approved vintages to the published file."""
