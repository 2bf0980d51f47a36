"""The nodes' radios: all that stands between a plan and the air.

A plan says which channel a radio is tuned to. The *radio stage* (`stage.py`) turns that into what
goes on air, asks the air what came of it, and tells each plan what its radio saw. The air is a pure
function, so all state that lasts from slot to slot is here, in each node's `Radio`.

Each effect of a real radio has a file:

- `listening` and `acknowledgements` change what a radio perceives.
- `drift` changes when its slots fall.
- `queue` and `receiver` are *gates*, which decide in which slots it sends at all.
"""
