/* Plays a policy's plans slot by slot inside a real MAC, by the same rules as the emulator.
 *
 * The MAC calls `player_begin_slot` and `player_end_slot` in every slot, also in those in which it
 * stays silent. Both are short. The long work is in `player_plan`, which can run outside the slot's
 * interrupt. The slot's calls may interrupt it on the same core, but it must never interrupt them.
 */
#ifndef FAIRBAND_PLAN_PLAYER_H
#define FAIRBAND_PLAN_PLAYER_H

#include "fairband.h"

#ifdef __cplusplus
extern "C" {
#endif

/* What the radio does in one slot. */
struct player_action {
    int16_t channel; /* FAIRBAND_SILENT to neither send nor listen */
    bool listen;     /* only sense whether the channel is busy */
    bool probe;      /* send even without a packet or a receiver */
};

/* Switch the policy on and get its first plan, before the first slot. Returns NULL, or a sentence
 * that says why the policy cannot run. */
const char *player_start(const struct fairband_node *node);

struct player_action player_begin_slot(void);

/* Report the slot. `on_air` says that the radio sent or listened; if not, the next two are ignored.
 * `collided` says that no acknowledgement came, or that the channel was busy. `reward` is 1 for an
 * acknowledgement, and otherwise 0. `waiting` counts the packets in the queue. Returns true if
 * `player_plan` must now be called.
 *
 * A send that clear-channel assessment refused is `on_air` and `collided`. Otherwise the policy
 * would never learn of a jammed channel, and would stay on it. */
bool player_end_slot(bool on_air, bool collided, float reward, uint32_t waiting);

/* Get the next plan, if one is due. Slots that begin before this returns are silent, and count as
 * the first slots of that plan, in `missed`. Its last slot is always left to play, and the policy
 * is not told of late slots beyond that. A plan of 0 slots lasts for 1. Returns the plan, for
 * example to log its phase. */
const struct fairband_plan *player_plan(void);

/* Drop the plan, because a beacon says that a node has joined or left. Call it between two slots,
 * from where the slot's calls are made. `player_plan` must then be called. */
void player_restart(void);

#ifdef __cplusplus
}
#endif

#endif
