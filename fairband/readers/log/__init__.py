"""Reads a table with a row for each measurement. Start at `reader.py`.

`columns` gives each column its role, and `rows` each row its site and channel. `outcomes` reads
what became of each row's packets, `counters` finds the rows that are one packet, and `levels`
averages the levels.
"""
