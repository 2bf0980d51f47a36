/* Stands in for a MAC: feeds a recorded run to the plan player, and writes down every plan.
 *
 * The file `run` holds the `recorded` node, and then a `recorded_slot` for each slot. The file
 * `plans` gets a `written_plan` and its channels for each plan, and then the `totals`.
 */
#include "plan_player.h"
#include "semihosting.h"

/* The nRF51's first timer. Under QEMU's `-icount`, its ticks measure instructions. */
#define TIMER(offset) (*(volatile uint32_t *)(0x40008000 + (offset)))
enum { START = 0x000, CAPTURE = 0x040, BITMODE = 0x508, PRESCALER = 0x510, CAPTURED = 0x540 };
enum { BITMODE_32 = 3 };

#define UNTOUCHED 0xC5A3E197u /* fills the stack, to show how deep it has been used */
#define INLINE __attribute__((always_inline)) static inline /* leaves that stack to the player */

struct recorded_slot {
    float reward;
    uint32_t waiting;
    int16_t channel;
    uint16_t collided;
};

struct written_plan {
    uint32_t start, length, slots, in_a_row;
    bool step_on_collision, stop_on_collision, each_slot, listen, probe;
};

static struct {
    uint32_t slots, wrong_channels, stack_bytes, plan_ticks, slot_ticks;
} totals;

extern uint32_t end[];
static struct {
    struct fairband_node node;
    int16_t gateway_channels[FAIRBAND_MAX_CHANNELS];
} recorded;
static struct recorded_slot slots[256];
static uint32_t run_file, plans_file;

INLINE uint32_t file_call(uint32_t call, uint32_t first, uint32_t second, uint32_t third)
{
    uint32_t arguments[] = {first, second, third};
    return semihost(call, arguments);
}

#define OPEN(name, mode) file_call(SYS_OPEN, (uint32_t)(name), mode, sizeof(name) - 1)
#define READ(to) (sizeof(to) - file_call(SYS_READ, run_file, (uint32_t)&(to), sizeof(to)))
#define WRITE(from, count) \
    file_call(SYS_WRITE, plans_file, (uint32_t)(from), (count) * sizeof *(from))

INLINE uint32_t ticks(void)
{
    TIMER(CAPTURE) = 1;
    return TIMER(CAPTURED);
}

INLINE void keep_longest(uint32_t *longest, uint32_t began)
{
    uint32_t taken = ticks() - began;

    if (taken > *longest)
        *longest = taken;
}

INLINE void write_next_plan(void)
{
    static struct written_plan written;
    uint32_t began = ticks();
    const struct fairband_plan *plan = player_plan();

    keep_longest(&totals.plan_ticks, began);
    written = (struct written_plan){
        totals.slots,
        plan->length ? plan->length : 1,
        plan->slots,
        plan->in_a_row ? plan->in_a_row : 1,
        plan->step_on_collision,
        plan->stop_on_collision,
        plan->each_slot,
        plan->listen,
        plan->probe,
    };
    WRITE(&written, 1);
    WRITE(plan->length ? plan->channels : &plan->channel, written.length);
}

INLINE void play(const struct recorded_slot *slot)
{
    uint32_t began = ticks();
    struct player_action action = player_begin_slot();
    bool on_air = slot->channel != FAIRBAND_SILENT;
    bool plan_is_due = player_end_slot(on_air, slot->collided, slot->reward, slot->waiting);

    keep_longest(&totals.slot_ticks, began);
    totals.slots++;
    totals.wrong_channels += on_air && action.channel != slot->channel;
    if (plan_is_due)
        write_next_plan();
}

int main(void)
{
    volatile uint32_t *top, *word;

    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (word = end; word < top; word++)
        *word = UNTOUCHED;
    TIMER(BITMODE) = BITMODE_32;
    TIMER(PRESCALER) = 0;
    TIMER(START) = 1;

    run_file = OPEN("run", MODE_READ);
    plans_file = OPEN("plans", MODE_WRITE);
    bool has_run = READ(recorded) == sizeof recorded;
    if (recorded.node.gateway_length)
        recorded.node.gateway_channels = recorded.gateway_channels;
    const char *refusal = has_run ? player_start(&recorded.node) : "no run to replay";
    if (refusal) {
        semihost(SYS_WRITE0, refusal);
        return 1;
    }
    write_next_plan();
    for (uint32_t count; (count = READ(slots) / sizeof *slots) > 0;)
        for (uint32_t at = 0; at < count; at++)
            play(&slots[at]);

    for (word = end; word < top && *word == UNTOUCHED;)
        word++;
    totals.stack_bytes = (uint32_t)(top - word) * sizeof *word;
    WRITE(&totals, 1);
    return 0;
}
