"""The version of the estimation method, which every vintage records."""

METHOD_VERSION = 2
"""Raise it in any release that would give other figures from the same stored inputs."""
