"""Turns plain Python functions into machine code, stores that, and calls it.

Such a function takes one *state*: a named tuple of the structs and tables of `structs.py`. It may
use numbers, tuples, `math` and other functions of its kind. It may not allocate or raise, and
nothing checks its indexes or wraps negative ones. No two tables of a state may overlap in memory.
With `NUMBA_DISABLE_JIT=1` it runs as Python, for a debugger and for coverage, and overlaps and
indexes past the end are then refused.

numba runs only in a process of its own, and only when a function has changed. A run loads the
stored code through llvmlite, in a small part of the time and memory that importing numba takes.
The code is for any processor of its family, so an image can hold it.
"""
