"""One variable's estimates under any scheme, from the responses as they came in."""

METHOD_VERSION = 4
"""Raise it in any release that would give other figures from the same stored inputs."""
