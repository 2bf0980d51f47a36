"""Saves and plays policies in C, with the real compiler and real processes."""

from contextlib import closing
from pathlib import Path

import psutil

import fairband
from fairband.sweeps.request import Request
from fairband.sweeps.running import Sweep
from fairband.sweeps.store import SweepStore
from radio_node import registry
from radio_node.runner import PolicyRunner

PAIR = {"slots": 1000, "channel": {"means": [[0.9, 0.5, 0.2], [0.8, 0.3, 0.4]]}}
CRASH = "if (last) *(volatile int *)0 = 1"

# It stirs all that it hears into its random state, so one wrong field changes the digest.
TWIN = """\
#include "fairband.h"
static uint32_t state, channels;
static int16_t list[3];
static double longest = 10;
const struct fairband_parameter policy_parameters[] = {{"longest", &longest, 1, 100}, {NULL}};

static void stir(double value) { state = state * 31 + (uint32_t)(value * 1e6 + 1e6); }
static uint32_t draw(uint32_t count) { return fairband_random(&state, count); }

const char *policy_init(const struct fairband_node *node)
{
    state = node->seed;
    channels = node->channels;
    stir(node->demand);
    stir(node->gateway_channels != NULL);
    for (uint32_t i = 0; i < node->gateway_length; i++)
        stir(node->gateway_channels[i]);
    return NULL;
}

void policy_slots(const struct fairband_slot *slots, size_t count)
{
    for (; count--; slots++)
        stir(slots->reward), stir(slots->channel), stir(slots->collided);
}

void policy_plan(const struct fairband_feedback *last, struct fairband_plan *next)
{
    if (last) {
        stir(last->reward), stir(last->slots), stir(last->sent), stir(last->collisions);
        stir(last->missed), stir(last->waiting), stir(last->channel), stir(last->collided);
    }
    for (int i = 0; i < 3; i++)
        list[i] = (int16_t)draw(channels + 1) - 1;
    next->channel = list[0];
    if (draw(2))
        next->channels = list, next->length = 3;
    next->slots = 1 + draw((uint32_t)longest);
    next->step_on_collision = draw(2);
    next->stop_on_collision = draw(2);
    next->each_slot = draw(2);
    next->in_a_row = next->stop_on_collision ? draw(3) : 0;
    uint32_t mode = draw(4);
    next->listen = mode == 0;
    next->probe = mode == 1;
    next->phase = mode == 2 ? "looking" : mode == 3 ? FAIRBAND_EXPLOITATION : NULL;
}
"""


def saved(source, name="mine.c"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(source)
    return name


def run(policy, scenario=PAIR, **options):
    return fairband.run(scenario, policy=policy, **{"transport": "inprocess"} | options).summary


def runner(name):
    return PolicyRunner(registry.load_policy(name), {}, 3, "01", None, None)


def hosts(parent=None):
    """The children that run a policy, or have not been waited for."""
    return {
        child
        for child in psutil.Process(parent).children(recursive=True)
        if child.status() == psutil.STATUS_ZOMBIE or "host.py" in " ".join(child.cmdline())
    }


def sweep_errors(scenario, seeds, policies, **options):
    """Play or resume the sweep in `out`, without its plots, and return each stored run's error."""
    sweep = Sweep(Request(scenario, seeds, policies=policies), 1, None, **options)
    sweep.play(Path("out"), files=False)
    with closing(SweepStore(Path("out"))) as store:
        return [row["error"] or "" for n in range(len(policies)) for row in store.rows(n)]
