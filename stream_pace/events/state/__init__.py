"""The state topic's records, and the markets that they add up to."""
