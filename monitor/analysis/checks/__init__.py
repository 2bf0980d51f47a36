"""Judges a run against its `[checks]`. Each check is one class; `judge` lists them."""
