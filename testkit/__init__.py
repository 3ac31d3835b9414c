"""Generated surveys and the audit of disclosure, which the tests and the benchmarks share."""
