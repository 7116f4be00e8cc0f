"""What counts as a value, sparse matrices, and how loops are compiled. No I/O."""
