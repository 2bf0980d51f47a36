"""Launching a run, and keeping, reopening and exporting its results."""
