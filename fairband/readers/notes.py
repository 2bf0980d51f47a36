"""What a reader says of a file, beside its values."""


class ReadingNote(str):
    """A note that says how a file was read, where nothing was in doubt. It is no warning."""
