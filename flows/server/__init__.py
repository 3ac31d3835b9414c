"""Starting, finding, guarding and tidying the Prefect server that the flows report to."""
