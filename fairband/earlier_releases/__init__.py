"""All that exists only so that the files of earlier releases still open and resume.

The services cannot import this package. They ask only `Header.begun_by_0_1`, so that a run of that
release goes on as it began.
"""
