"""How a sample is carried from one occasion to the next."""
