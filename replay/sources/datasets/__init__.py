"""The data sets that we know by name: MovieLens, Instagram and the synthetic ones."""
