"""Readers for the files that users bring: tables of measurements, and K7 traces.

They keep one rule: what a file says is used, or asked about, or known not to matter. So a reader
has three ways to speak, all of them methods of `Sheet`. `explain` says how it read the file. `note`
warns of an assumption. `error` stops, and names the scenario key that settles the doubt.

`table.read_table` reads a table in three steps:

1. `formats` turns text, a workbook or an array into a `Sheet`, which yields rows of text.
2. `table` decides on the shape. A *grid* has a row for each site and a column for each channel. A
   *log* has a row for each measurement.
3. `grid` or `log` reads the values into a `SiteTable`. Both ask `meaning` what the file's words and
   odd numbers stand for. Its `headings.KINDS` is the one table of the kinds of column.

`k7` reads a trace. `cells` reads the number or the words in a single cell, for all the others.
"""
