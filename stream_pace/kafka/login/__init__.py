"""Where Kafka is and how to log in: properties files, variables and OAuth."""
