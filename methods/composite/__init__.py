"""The direct and the composite estimator under PRN rotation, as weights on the values."""
