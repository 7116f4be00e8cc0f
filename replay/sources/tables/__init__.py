"""From content to a table of cells: CSV, workbooks, Parquet and flat JSON."""
