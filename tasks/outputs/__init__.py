"""From the store to output files, the report and Prefect's artifacts."""
