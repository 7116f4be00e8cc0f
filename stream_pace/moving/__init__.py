"""Taking an app over on another cluster, from copies of its four topics."""
