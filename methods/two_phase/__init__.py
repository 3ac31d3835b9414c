"""The schemes that do not rotate by PRN: Prasad and Graham's (1994) pairs, and independent samples."""
