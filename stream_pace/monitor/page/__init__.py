"""The live page: three static files, and the JSON that they draw."""
