"""One partition: records and state in, one transaction's contents out. No I/O."""
