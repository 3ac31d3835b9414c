"""The pages that `serve` adds to Prefect's UI: all surveys, their reports, and the lists of units."""
