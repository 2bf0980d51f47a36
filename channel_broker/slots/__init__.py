"""The slot loop, which plays the radios' plans against the air.

`loop.py` has the steps of a slot, each step has a file, and `state.py` has all that they work on.
`game/engine.py` hands plans to the loop and takes their results back.

The steps are plain functions that numba compiles. They may use numbers, tuples, `math` and the
state, but may not allocate or raise, and nothing checks their indexes. With `NUMBA_DISABLE_JIT=1`
they run as Python, for a debugger, for coverage, and with every index checked.
"""
