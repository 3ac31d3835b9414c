"""The work of `occasio plan`: from targets, a frame and past answers to a sample. Start at planning.py."""
