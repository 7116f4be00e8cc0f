"""The whole pipeline in one command, with Kafka or without."""
