"""Small policies in C, and libraries built as a user would build them."""

import subprocess
from pathlib import Path

from radio_node.c_policy.sources import FIRMWARE
from tests.support.waiting import need_tool

STICKY_C = Path(__file__).parents[2] / "examples" / "sticky.c"


def c_policy(plan="", init="", top=""):
    """A policy that holds channel 0 for 100 slots at a time, with these statements added."""
    return f"""\
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include "fairband.h"
{top}
const char *policy_init(const struct fairband_node *node) {{ {init}; return NULL; }}
void policy_plan(const struct fairband_feedback *last, struct fairband_plan *next)
{{
    next->slots = 100;
    {plan};
}}
"""


def build_library(source, library, *flags, headers=FIRMWARE):
    command = [need_tool("cc"), "-shared", "-fPIC", f"-I{headers}", source, "-o", library, *flags]
    subprocess.run(command, check=True)
    return str(library)
