"""Turns the slot loop into machine code, stores that, and calls it.

numba runs only in a process of its own, and only when the loop has changed. A run loads the stored
code through llvmlite, which takes a tenth of the time and memory that importing numba would. The
code is for any processor of its family, so an image can hold it.
"""
