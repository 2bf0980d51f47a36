"""The slot loop, which plays the radios' plans against the air.

`loop.py` has the steps of a slot, each step has a file, and `state.py` has all that they work on.
`game/engine.py` hands plans to the loop and takes their results back.

The steps are plain functions that numba compiles. `airlink/native` says what they may use.
"""
