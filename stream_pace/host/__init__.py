"""The machine that we run on: child processes, the cache folder, logging and text files."""
