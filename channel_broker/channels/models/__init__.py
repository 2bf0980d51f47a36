"""The channel models: each turns its `[channel]` table into a medium."""
