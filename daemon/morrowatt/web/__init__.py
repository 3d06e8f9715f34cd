"""The HTTP server: the API, the status pages, metrics and health checks."""
