"""``make mutate``: break the source on purpose, and see whether the tests notice."""
