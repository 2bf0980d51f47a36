/* The interface of a policy in C. It needs C99, but no heap and no operating system.
 *
 * A policy is a file that defines `policy_init` and `policy_plan`, and keeps its state in static
 * variables. It chooses channels by handing its radio one plan after another. A plan may cover many
 * slots, and when it ends the policy hears what came of it. In fairband the radio is emulated. In
 * firmware, `plan_player.c` plays the same plans slot by slot.
 *
 * Later releases only add fields at the end of these structures, so a built library keeps working.
 */
#ifndef FAIRBAND_H
#define FAIRBAND_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The size for arrays with an entry for each channel. Firmware may define its own. */
#ifndef FAIRBAND_MAX_CHANNELS
#if defined(__unix__) || defined(__APPLE__) || defined(_WIN32)
#define FAIRBAND_MAX_CHANNELS 256
#else
#define FAIRBAND_MAX_CHANNELS 16
#endif
#endif

#define FAIRBAND_SILENT (-1)                 /* in place of a channel: send nothing */
#define FAIRBAND_EXPLOITATION "exploitation" /* the phase of a node that has settled */

/* All that a node knows when it is switched on. */
struct fairband_node {
    uint32_t channels; /* how many there are; they are numbered from 0 */
    uint32_t seed;     /* differs from node to node */
    double demand;     /* the mean reward that this node needs, or 0 if it has no demand */
    /* If the node shares a gateway, the channels that this visits, counted from 0; or else NULL. */
    const int16_t *gateway_channels;
    uint32_t gateway_length; /* of that list, or 0 */
};

/* What the radio does in the coming slots. It reaches the policy with every field set to 0. */
struct fairband_plan {
    int16_t channel;         /* the channel to use, unless there is a list */
    const int16_t *channels; /* a list to step through in a circle; keep it until the plan ends */
    uint32_t length;         /* of that list */
    uint32_t slots;          /* how long the plan lasts; at least 1 */
    uint32_t in_a_row;       /* step or stop only after so many collisions in a row; 0 means 1 */
    bool step_on_collision;  /* step through the list after a collision, not after every slot */
    bool stop_on_collision;  /* end the plan early, at a collision */
    bool each_slot;          /* report every slot to `policy_slots` */
    bool listen;             /* send nothing; a collision then means that the channel was busy */
    bool probe;              /* send in every slot, even without a packet or a receiver */
    const char *phase;       /* tells the monitor what the plan is for; NULL keeps the last phase */
};

/* What the radio saw of a whole plan. If it has only acknowledgements, a collision is any
 * transmission that got none, and the reward counts those that got one. A slot in which carrier
 * sense held a packet back counts as a transmission with a collision. */
struct fairband_feedback {
    float reward;        /* summed over the plan */
    uint32_t slots;      /* fewer than planned if the plan stopped on a collision */
    uint32_t sent;       /* slots with a transmission */
    uint32_t collisions; /* slots with a collision */
    uint32_t missed;     /* real-time slots that passed in silence because the plan was late */
    uint32_t waiting;    /* packets in the queue at the plan's end */
    int16_t channel;     /* in the last slot */
    bool collided;       /* in the last slot */
};

/* What the radio saw of one slot. These come in arrays, so this structure never grows. */
struct fairband_slot {
    float reward;
    int16_t channel; /* FAIRBAND_SILENT if the radio neither sent nor listened */
    bool collided;
};

/* A number that a scenario can set under `[policy]`, and a sweep can vary. */
struct fairband_parameter {
    const char *name;
    double *value; /* holds the default, and is set before `policy_init` */
    double least, most;
};

/* Switch the node on. Returns NULL, or a sentence that says why the policy cannot run. */
const char *policy_init(const struct fairband_node *node);

/* Fill in the next plan. `last` is the feedback of the plan that has just ended. It is NULL for the
 * first plan, and whenever a beacon has cut a plan short because a node has joined or left. */
void policy_plan(const struct fairband_feedback *last, struct fairband_plan *next);

/* Optional: take the slots of a plan with `each_slot`, in order, before its feedback. They may come
 * one at a time or many at once. Those of a plan that a beacon cuts short may never come. */
void policy_slots(const struct fairband_slot *slots, size_t count);

/* Optional: the policy's parameters. The list ends with an entry whose name is NULL. */
extern const struct fairband_parameter policy_parameters[];

/* A random whole number below `count`, from a linear congruential generator. Start `state` at the
 * node's seed. Unlike `rand`, it gives the same numbers on every machine. */
static inline uint32_t fairband_random(uint32_t *state, uint32_t count)
{
    *state = *state * 1664525u + 1013904223u;
    return (uint32_t)(((uint64_t)*state * count) >> 32);
}

#ifdef __cplusplus
}
#endif

#endif
