"""From a frame file to a stored sample."""
