/* Plays a policy's plans slot by slot. `plan_player.h` describes the calls.
 *
 * It needs no lock. While `ready` is set, only the slot's calls touch the plan and the policy.
 * While it is not, only `player_plan` does, and the slot's calls just count the slots that pass.
 */
#include "plan_player.h"

#include <string.h>

static struct fairband_plan plan;
static struct fairband_feedback feedback;
static uint32_t slots_left, cursor, streak;

static bool playing; /* whether the plan was ready when this slot began */
static volatile bool ready, restarting;
static volatile uint32_t last_waiting;
/* Slots that began without a plan: so far, before the last restart, and charged to a plan. */
static volatile uint32_t late, late_at_restart, late_charged;

/* A policy's own takes its place. With another compiler, every policy must define it. */
#ifdef __GNUC__
__attribute__((weak)) void policy_slots(const struct fairband_slot *slots, size_t count)
{
    (void)slots;
    (void)count;
}
#endif

static int16_t planned_channel(void)
{
    return plan.length ? plan.channels[cursor] : plan.channel;
}

/* Add a slot to the feedback, and step or stop the plan. */
static void count_slot(bool on_air, bool collided, float reward)
{
    bool strike = false; /* whether this slot completes `in_a_row` collisions */

    feedback.slots++;
    feedback.channel = on_air ? planned_channel() : (int16_t)FAIRBAND_SILENT;
    feedback.collided = on_air && collided;
    if (on_air) { /* any other slot neither extends nor ends a run of collisions */
        feedback.sent += !plan.listen && feedback.channel != FAIRBAND_SILENT;
        feedback.collisions += collided;
        feedback.reward += reward;
        strike = collided && ++streak >= plan.in_a_row;
        if (strike || !collided)
            streak = 0;
    }
    if (plan.each_slot) {
        struct fairband_slot slot = {on_air ? reward : 0, feedback.channel, feedback.collided};
        policy_slots(&slot, 1);
    }
    slots_left = strike && plan.stop_on_collision ? 0 : slots_left - 1;
    if ((strike || !plan.step_on_collision) && ++cursor >= plan.length)
        cursor = 0;
}

static void ask_policy(const struct fairband_feedback *last)
{
    feedback.waiting = last_waiting;
    memset(&plan, 0, sizeof plan);
    policy_plan(last, &plan);
    memset(&feedback, 0, sizeof feedback);
    cursor = streak = 0;
    slots_left = plan.slots ? plan.slots : 1;
}

/* Ask for a plan, and charge the late slots to it. They never use up its last slot, so only a
 * beacon makes this ask twice. */
static void catch_up(void)
{
    for (;;) {
        if (restarting) {
            restarting = false;
            late_charged = late_at_restart;
            ask_policy(NULL);
        } else if (!slots_left) {
            ask_policy(&feedback);
        } else if (late_charged != late && slots_left > 1) {
            late_charged = late_charged + 1;
            feedback.missed++;
            count_slot(false, false, 0);
        } else {
            if (slots_left == 1)
                late_charged = late; /* the plan slips by the rest */
            return;
        }
    }
}

const char *player_start(const struct fairband_node *node)
{
    const char *refusal = policy_init(node);

    if (!refusal) {
        player_restart();
        player_plan();
    }
    return refusal;
}

struct player_action player_begin_slot(void)
{
    struct player_action action = {FAIRBAND_SILENT, false, false};

    /* A slot or a beacon may have come just before `player_plan` set `ready`. */
    playing = ready && !restarting && late_charged == late;
    ready = playing;
    if (playing) {
        action.channel = planned_channel();
        action.listen = plan.listen;
        action.probe = plan.probe;
    } else {
        late = late + 1;
    }
    return action;
}

bool player_end_slot(bool on_air, bool collided, float reward, uint32_t waiting)
{
    last_waiting = waiting;
    if (playing) {
        count_slot(on_air, collided, reward);
        ready = slots_left > 0;
    }
    return !ready;
}

const struct fairband_plan *player_plan(void)
{
    /* No compiler can inline this call, and so move some of its work to after `ready` is set. */
    static void (*volatile const call)(void) = catch_up;

    if (!ready) {
        call();
        ready = true;
    }
    return &plan;
}

void player_restart(void)
{
    late_at_restart = late;
    restarting = true;
    ready = false;
}
