"""Ways to run a scenario: in this process, as processes, or as containers."""
