"""What a browser meets: the pages that `serve` adds to Prefect's UI, and the guard in front of both."""
