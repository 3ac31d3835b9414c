"""What `occasio serve` adds to a server: the deployments, their runner and patient alerts."""
