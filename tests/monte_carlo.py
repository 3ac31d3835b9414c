"""Judging a simulated figure."""


def within(figure, low, high):
    """A target may be missed by three Monte Carlo errors."""
    value, error = figure
    return low - 3 * error <= value <= high + 3 * error
