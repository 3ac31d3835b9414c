"""The work of `occasio simulate`."""
