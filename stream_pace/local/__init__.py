"""A real Apache Kafka on this machine, for trying things and for tests."""
