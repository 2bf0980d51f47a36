"""Turns a file of any format into rows of text. Start at `opening.py`."""
