"""Sending a source's items to Kafka, each at its time."""
