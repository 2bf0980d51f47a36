"""Loading and checking a scenario, from a file or from Python."""
