"""The generated surveys of `occasio demo`."""
