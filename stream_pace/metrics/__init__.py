"""Prometheus series, and the HTTP server that gives them out."""
