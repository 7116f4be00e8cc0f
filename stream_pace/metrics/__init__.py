"""Prometheus series, and following decisions into the reports that they show."""
