"""The release number, shared by every package."""

__version__ = "0.6.0"
