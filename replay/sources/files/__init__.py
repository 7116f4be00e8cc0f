"""From names to content: folders, zips, compression and encodings."""
