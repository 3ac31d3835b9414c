"""From a survey's levels to a continuous series: births, benchmarks, a back series and an index."""
