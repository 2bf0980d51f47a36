"""The nodes' radios: their keys, their clocks, the scheduler, and what a checkpoint holds of them."""
