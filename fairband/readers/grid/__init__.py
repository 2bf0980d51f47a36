"""Reads a table with a row for each site. Start at `reader.py`."""
