"""The files that may leave the office. Each is made from an `Edition` alone. Start at files.py."""
