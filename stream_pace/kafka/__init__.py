"""Talking to Kafka: the connection, the topics, and reading and writing their records."""
