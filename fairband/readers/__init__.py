"""Readers for the files that users bring: tables of measurements, and K7 traces.

They follow three rules.

1. A column is used if its whole heading is in the table of `headings`, or if the user names it. Its
   role never comes from its values. `direction` keeps a table from being read upside down.
2. They say how the file was read, and quote what they left out. `Sheet.explain` takes a fact, and
   `Sheet.warn` an assumption that could make the results wrong.
3. `Sheet.error` refuses a file, with the first real cause and the key that settles it.

`models.read_files` is the way in. It reads a trace with `k7`, whose rows `links` averages, and a
table with `table`. That has `formats` turn the file into a `Sheet` of text, and hands it to `grid`
if it has a row for each site, or to `log` if it has one for each measurement. `text.read_text`
opens any other text file.
"""
