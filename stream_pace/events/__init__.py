"""The formats on the topics, and a market's home partition. No I/O."""
