"""The nodes' radios: their keys, their clocks, the scheduler and their stored state."""
