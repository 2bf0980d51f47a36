"""Reads a table with a row for each measurement. Start at `reader.py`.

- `columns` gives each column its role, and `rows` each row its site and channel.
- `losses` finds the columns that record losses, and `outcomes` reads each such record.
- `delivery` joins those records into one share for each cell. `levels` averages the levels.
- `counters` notices gaps in packet numbers, and running totals.
"""
