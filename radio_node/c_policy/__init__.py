"""Runs a policy that is written in C, against `radio_node/firmware/fairband.h`.

`sources` finds the files that it is made of, and `compiler` turns them into a shared library.
Every node then has a process of its own, in which `host` loads that library. So each node has its
own globals, and a crash ends only that process. `process` is fairband's end of the pipes to it,
over which go the bytes of the structures in `structs`. `policy` wraps all that as a `Policy`.
"""
