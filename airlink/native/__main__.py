"""`python -m airlink.native MODULE...` compiles those modules' programs now, as for an image."""

import sys
from importlib import import_module

for module in sys.argv[1:]:
    import_module(module).PROGRAM.compile()
