"""An app on Kafka: its connection, and creating, inspecting and reading its topics."""
