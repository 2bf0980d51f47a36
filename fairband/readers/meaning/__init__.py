"""What the words and the odd numbers of a table stand for.

- `headings` gives each column a role. `units` and `frequencies` complete a heading.
- `remarks` checks whether titles and comments say that more is worse, or that it is in percent.
- `marks` finds the levels that stand for no reading, and `summaries` the rows that are no site.
- `lookalikes` refuses a table that is no survey of links at all.
"""
