"""All that exists only so that the files of earlier releases still open and resume.

The services cannot import this package. Where they must treat a run of release 0.1 differently, the
code has `0_1` in a name, so a search for that finds the rest.
"""
