"""Reads a table with a row for each measurement. Start at `reader.py`."""
