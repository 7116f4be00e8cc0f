"""From a table to items: which column is what, and whether a row is an item or a bid."""
