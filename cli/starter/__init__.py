"""The work of `init`: from a frame file to a first `survey.toml`."""
