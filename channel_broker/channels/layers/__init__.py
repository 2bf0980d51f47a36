"""Effects that wrap the air of any model."""
