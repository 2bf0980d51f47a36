/* `give-way` in C99: an auction for the max-min allocation, in which a bid is patience.
 *
 * This is the twin of `radio_node/policies/give_way.py`, whose first lines explain the algorithm.
 * Both compute in 32-bit floats and in the same order, so they make the very same plans. Change
 * them together, and compile with -ffp-contract=off. It calls only `sqrtf` and `memset`.
 *
 * Where the Python waits for feedback, this file returns, and notes in `self.activity` what for:
 *
 *     activity     begun by          ended by       which goes on to
 *     KEEPING_UP   keep_up           kept_up        carry_on
 *     STAYING      stay              stayed         hold, try_channel or reconsider
 *     CHECKING     try_channel       tried_channel  reconsider
 *     PEEKING      peek              tried_channel  peek or carry_on
 */
#include <math.h>
#include <string.h>

#include "fairband.h"

/* The Python file says what each constant is for. */
#define OPTIMISM 6.76f
#define MOVE_FACTOR 1.04f
#define LOWEST_VALUE 0.02f
#define DEMAND_MET_VALUE 0.35f
#define NARROW_BAND 40
#define SEARCH_SLOTS 40000.0f

#define LEAST_PATIENCE_SLOTS 17
#define TIE_SLOTS 6
#define CONTEST_SURPRISE 9.0f
#define PEEK_SURPRISE 2.5f

#define SHORTEST_STAY_SLOTS 50
#define SETTLED_SLOTS 500
#define MOST_SAMPLES 4000
#define MEMORY_SLOTS 1500000.0f

#define LEAST_AGE_SLOTS 12000
#define MOST_AGE_SLOTS 200000
#define LONG_HELD_SLOTS 30000
#define HEALING 0.2f
#define USUAL_BID_SLOTS 30000.0f
#define SLUMP 0.8f
#define USUAL_BID_KEPT 0.95f

#define SLOW_PATIENCE 10
#define SLOW_SAMPLES 5
#define SLOW_STEP 2
#define RECENT_SAMPLES 60000.0f
#define PRIOR_RUNS 60
#define PRIOR_RUNS_A_SAMPLE 0.03f
#define TROUBLE_SLOTS 1000
#define TROUBLED_SHARE 0.15f
#define ENDLESS_TROUBLE_SLOTS 25000

#define BACKLOG_PACKETS 4
#define BACKLOG_SLOTS 200
#define RATE_SLOTS 3000.0f
#define SPARSE_RATE 0.06f
#define TRIES_AT_HOME 2
#define FEWEST_SAMPLES 50

static double patience_slots = 25, step = 0.05, look_slots = 30000;

const struct fairband_parameter policy_parameters[] = {
    {"patience_slots", &patience_slots, 1, 10000},
    {"step", &step, 1e-9, 0.5},
    {"look_slots", &look_slots, 100, 4e9},
    {NULL, NULL, 0, 0},
};

enum activity { KEEPING_UP, STAYING, CHECKING, PEEKING };

/* Channels are kept in an order of the node's own, so that equal nodes choose differently. */
static struct {
    uint8_t order[FAIRBAND_MAX_CHANNELS];
    float tried[FAIRBAND_MAX_CHANNELS], earned[FAIRBAND_MAX_CHANNELS];
    float hopes[FAIRBAND_MAX_CHANNELS], worths[FAIRBAND_MAX_CHANNELS];
    bool passed[FAIRBAND_MAX_CHANNELS]; /* by this round of peeks */
    uint16_t channels, channel;
    uint16_t failed[2]; /* while `is_away`, the last two channels that a packet has failed on */
    uint32_t random;
    float weight, usual_bid;
    uint32_t now, age, looked_at, arrived_at; /* `now` may wrap round, as only differences count */
    uint32_t lost;                            /* transmissions in a row on this channel */
    uint32_t defeats;                         /* contests lost since it last held a channel */
    bool is_heard, is_slow, is_away, has_gateway;

    struct {
        float samples, runs, runs_by_chance, troubled;
        uint32_t calm;
    } losses;
    struct {
        uint32_t waiting, longest, backlog;
        float tries, slots;
        bool holds_back;
    } load;

    /* What the Python keeps in local variables while it waits for feedback. */
    uint8_t activity;
    bool probes;
    uint32_t planned_slots;
    struct {
        float mean;
        uint32_t since, chance, usual, patience;
        uint32_t samples, runs, lost_in_runs, long_runs; /* of the plan on air */
    } stay;
    struct {
        float least;
        uint16_t channel, otherwise, tries;
    } trial;
} self;

static void carry_on(struct fairband_plan *next);

/* ---- Arithmetic ---- */

static float lower(float a, float b) { return a < b ? a : b; }
static float higher(float a, float b) { return a > b ? a : b; }
static uint32_t fewer(uint32_t a, uint32_t b) { return a < b ? a : b; }
static uint32_t more(uint32_t a, uint32_t b) { return a > b ? a : b; }

/* The length of a run of losses that has a chance of about exp(-surprise) at this mean. */
static uint32_t run_of(float surprise, float mean)
{
    mean = higher(mean, 0.001f);
    return 1 + (uint32_t)(surprise * (6 - 4 * mean) / (mean * (6 - mean)));
}

/* ---- What the node knows of its channels ---- */

static bool is_settled(void) { return self.now - self.arrived_at >= SETTLED_SLOTS; }

static uint32_t slots_a_sample(void) { return self.is_slow ? SLOW_SAMPLES : 1; }

static uint32_t steps(void) { return self.is_slow ? SLOW_STEP : 1; }

static uint32_t rounds(void) { return self.defeats / self.channels; }

static float mean_of(unsigned channel)
{
    return (self.earned[channel] + 1) / (self.tried[channel] + 2);
}

/* A hope is the upper end of Wilson's score interval for the channel's mean. */
static void update_hopes(void)
{
    float doubt = OPTIMISM * (float)slots_a_sample();
    for (unsigned channel = 0; channel < self.channels; channel++) {
        float tried = self.tried[channel], earned = self.earned[channel];
        float spread = earned * higher(tried - earned, 0) / (tried + 1e-9f) + doubt / 4;
        float bound = (earned + doubt / 2 + sqrtf(doubt * spread)) / (tried + doubt);
        self.hopes[channel] = lower(bound * self.weight, 1);
    }
    if (self.load.holds_back && self.channels > NARROW_BAND) {
        unsigned cost = 0;
        for (unsigned channel = 0; channel < self.channels; channel++)
            cost += self.tried[channel] != 0 ? (unsigned)(self.channels - NARROW_BAND) : 0;
        for (unsigned channel = 0; channel < self.channels; channel++)
            if (self.tried[channel] == 0)
                self.hopes[channel] *= SEARCH_SLOTS / (SEARCH_SLOTS + (float)cost);
    }
}

/* Returns the value of the best channel other than the current one, and notes which it is. */
static float best_other(uint16_t *other)
{
    float best = 0;
    *other = 0;
    for (uint16_t channel = 0; channel < self.channels; channel++) {
        float value = lower(self.hopes[channel], self.worths[channel]);
        if (channel != self.channel && value > best) {
            best = value;
            *other = channel;
        }
    }
    return best;
}

/* Add samples of the current channel, and discount all older ones. */
static void learn(uint32_t samples, const struct fairband_feedback *last, float most_samples)
{
    float fresh = MEMORY_SLOTS / (MEMORY_SLOTS + (float)last->slots);
    self.tried[self.channel] += (float)samples;
    self.earned[self.channel] += last->reward;
    for (unsigned channel = 0; channel < self.channels; channel++) {
        float kept = lower(most_samples / (self.tried[channel] + 1), fresh);
        self.tried[channel] *= kept;
        self.earned[channel] *= kept;
    }
}

/* Let the worths creep back towards the hopes, for so many slots. */
static void heal(uint32_t slots)
{
    float ages = (float)slots / (float)fewer(self.age, MOST_AGE_SLOTS / steps());
    for (unsigned channel = 0; channel < self.channels; channel++) {
        float hope = self.hopes[channel], worth = self.worths[channel];
        float gap = higher(2 * (hope - worth) / (hope + worth), 0);
        self.worths[channel] = lower(worth * (1 + HEALING * gap * ages), 1);
    }
}

/* Learn the usual bid, or raise the worths to it if they have slumped. */
static void recover(float bid, uint32_t slots)
{
    if (bid >= SLUMP * self.usual_bid) {
        float weight = (float)slots / (USUAL_BID_SLOTS + (float)slots);
        self.usual_bid += (bid - self.usual_bid) * weight;
    } else if (is_settled()) {
        for (unsigned channel = 0; channel < self.channels; channel++)
            self.worths[channel] = higher(self.worths[channel], self.usual_bid);
        self.usual_bid *= USUAL_BID_KEPT;
    }
}

static void move_to(uint16_t channel)
{
    if (channel != self.channel) {
        self.channel = channel;
        self.arrived_at = self.now;
        self.lost = 0;
        self.is_heard = false;
    }
}

/* ---- What it knows of its losses and its queue ---- */

/* Add a plan's runs of losses, and say whether the losses look like lasting fades or bursts. */
static bool losses_are_lasting(uint32_t slots, uint32_t long_runs)
{
    self.losses.calm += slots;
    if (long_runs) {
        self.losses.troubled += (float)fewer(self.losses.calm, long_runs * TROUBLE_SLOTS);
        self.losses.calm = 0;
    }
    float all = self.losses.samples + (float)self.stay.samples;
    float kept = RECENT_SAMPLES / higher(all, RECENT_SAMPLES);
    float by_chance = (float)self.stay.lost_in_runs * self.stay.mean;
    self.losses.samples = all * kept;
    self.losses.runs = (self.losses.runs + (float)self.stay.runs) * kept;
    self.losses.runs_by_chance = (self.losses.runs_by_chance + by_chance) * kept;
    self.losses.troubled *= kept;
    float prior = PRIOR_RUNS + PRIOR_RUNS_A_SAMPLE * self.losses.samples;
    if (self.losses.runs_by_chance > 2 * self.losses.runs + prior)
        return self.losses.troubled > TROUBLED_SHARE * self.losses.samples;
    return self.losses.troubled > ENDLESS_TROUBLE_SLOTS;
}

static void note_load(const struct fairband_feedback *last)
{
    uint32_t waiting = self.load.waiting = last->waiting;
    self.load.holds_back |= last->sent < last->slots - last->missed;
    self.load.longest = more(self.load.longest, waiting);
    if (!self.probes) {
        float kept = RATE_SLOTS / (RATE_SLOTS + (float)last->slots);
        self.load.tries = self.load.tries * kept + (float)last->sent;
        self.load.slots = self.load.slots * kept + (float)last->slots;
        waiting += last->channel != FAIRBAND_SILENT && !last->collided;
    }
    if (waiting < fewer(more(self.load.longest, 2) - 1, BACKLOG_PACKETS))
        self.load.backlog = 0;
    else if (self.load.backlog == 0)
        self.load.backlog = 1;
    else
        self.load.backlog = fewer(self.load.backlog + last->slots, MOST_SAMPLES);
}

/* ---- Plans ---- */

/* A plan that stays on a channel, and stops after so many losses in a row. */
static void until_losses(struct fairband_plan *next, uint16_t channel, uint32_t slots,
                         uint32_t losses)
{
    next->channel = self.order[channel];
    next->slots = slots;
    next->stop_on_collision = true;
    next->in_a_row = losses;
}

/* ---- A node that keeps up with its packets ---- */

static float rate(void) { return (self.load.tries + 1) / (self.load.slots + SHORTEST_STAY_SLOTS); }

static uint32_t tries_here(void) { return self.is_away ? 1 : TRIES_AT_HOME; }

static uint16_t most_promising(void)
{
    uint16_t best = 0;
    float highest = -1;
    update_hopes();
    self.hopes[self.channel] *= MOVE_FACTOR;
    for (uint16_t channel = 0; channel < self.channels; channel++) {
        float score = self.hopes[channel];
        if (self.is_away)
            score = channel == self.failed[0] ? 0 : mean_of(channel);
        if (self.is_away && channel == self.failed[1])
            score = -1;
        if (score > highest) {
            highest = score;
            best = channel;
        }
    }
    return best;
}

static void keep_up(struct fairband_plan *next)
{
    bool sparse = rate() < SPARSE_RATE;
    self.activity = KEEPING_UP;
    next->phase = FAIRBAND_EXPLOITATION;
    bool gathered = !sparse && self.load.waiting > 1 && !self.has_gateway;
    if (gathered && self.is_heard && self.lost < LEAST_PATIENCE_SLOTS) {
        next->probe = true;
        until_losses(next, self.channel, self.load.waiting + 1, self.load.waiting + 1);
        return;
    }
    move_to(most_promising());
    uint32_t slots = 1 + (uint32_t)lower((2 + self.tried[self.channel] / 2) / rate(), MOST_SAMPLES);
    if (self.is_away || self.load.backlog)
        slots = fewer(slots, SHORTEST_STAY_SLOTS);
    uint32_t losses = sparse ? tries_here() : more((uint32_t)(1 / rate()), 2);
    until_losses(next, self.channel, slots, losses);
}

static void kept_up(const struct fairband_feedback *last, struct fairband_plan *next)
{
    learn(last->sent, last, higher(self.load.tries, FEWEST_SAMPLES));
    self.lost += last->sent;
    if (last->collisions < last->sent) {
        self.lost = 0;
        self.is_heard = true;
        self.is_away = false;
        self.defeats = 0;
    }
    float tried = self.tried[self.channel];
    bool changed = self.lost >= run_of(2 * CONTEST_SURPRISE, mean_of(self.channel));
    if (changed && tried > FEWEST_SAMPLES) {
        self.earned[self.channel] *= FEWEST_SAMPLES / tried;
        self.tried[self.channel] = FEWEST_SAMPLES;
    }
    bool failed = last->slots < self.planned_slots || self.lost >= tries_here();
    if (failed && rate() < SPARSE_RATE) {
        self.failed[0] = self.is_away ? self.failed[1] : self.channel;
        self.failed[1] = self.channel;
        self.is_away = true;
    }
    carry_on(next);
}

/* ---- A node that is backed up ---- */

static void hold(struct fairband_plan *next)
{
    uint32_t losses = self.lost < self.stay.patience ? self.stay.patience - self.lost : 1;
    uint32_t slots = SHORTEST_STAY_SLOTS * slots_a_sample() + (uint32_t)self.tried[self.channel];
    slots = fewer(slots, more(self.load.backlog, SHORTEST_STAY_SLOTS));
    until_losses(next, self.channel, self.lost < self.stay.chance ? slots : losses, losses);
    next->each_slot = true;
    next->probe = self.load.holds_back;
    self.activity = STAYING;
    self.stay.samples = self.stay.runs = self.stay.lost_in_runs = self.stay.long_runs = 0;
}

static void stay(struct fairband_plan *next)
{
    uint16_t other;
    update_hopes();
    float bid = higher(best_other(&other), LOWEST_VALUE);
    float waits = LEAST_PATIENCE_SLOTS + (float)patience_slots * (1 / bid - 1);
    self.stay.since = self.now;
    self.stay.mean = mean_of(self.channel);
    self.stay.chance = run_of(CONTEST_SURPRISE, self.stay.mean);
    self.stay.usual = more((uint32_t)waits, run_of(2 * CONTEST_SURPRISE, self.stay.mean));
    if (rounds())
        self.stay.usual += fairband_random(&self.random, TIE_SLOTS);
    self.stay.patience = self.stay.usual * (self.is_slow ? SLOW_PATIENCE : 1);
    self.is_away = false;
    next->phase = is_settled() ? FAIRBAND_EXPLOITATION : "search";
    hold(next);
}

void policy_slots(const struct fairband_slot *slots, size_t count)
{
    for (const struct fairband_slot *slot = slots; slot < slots + count; slot++) {
        if (slot->channel == FAIRBAND_SILENT)
            continue;
        if (slot->collided) {
            self.lost++;
            continue;
        }
        uint32_t run = self.probes && !self.is_heard ? 0 : self.lost;
        uint32_t contest = self.is_slow ? self.stay.patience : self.stay.chance;
        self.stay.samples += 1 + (run < contest ? run : 0);
        self.stay.runs += run > 0;
        self.stay.lost_in_runs += run;
        self.stay.long_runs += run >= self.stay.usual;
        self.lost = 0;
        self.is_heard = true;
    }
}

/* Make ordinary tries on `self.trial.channel`, until `self.trial.tries` have failed. */
static void try_channel(struct fairband_plan *next)
{
    uint32_t slots = more((self.trial.tries + 2u) * self.channels, SHORTEST_STAY_SLOTS);
    until_losses(next, self.trial.channel, slots, self.trial.tries);
}

static void begin_trial(enum activity activity, uint16_t channel, float surprise, float mean)
{
    self.activity = (uint8_t)activity;
    self.trial.channel = channel;
    self.trial.tries = (uint16_t)fewer(run_of(surprise, mean), SHORTEST_STAY_SLOTS);
    self.lost = 0;
    self.is_heard = false;
}

/* Try the most hopeful channel that is left. Returns false if there is none. */
static bool peek(struct fairband_plan *next)
{
    int best = -1;
    for (int channel = 0; channel < self.channels; channel++) {
        bool wanted = !self.passed[channel] && self.hopes[channel] >= self.trial.least;
        if (wanted && (best < 0 || self.hopes[channel] > self.hopes[best]))
            best = channel;
    }
    if (best < 0) {
        move_to(self.trial.otherwise);
        return false;
    }
    self.passed[best] = true;
    float mean = lower(self.trial.least / self.weight, 0.9f);
    begin_trial(PEEKING, (uint16_t)best, PEEK_SURPRISE, mean);
    next->phase = "search";
    try_channel(next);
    return true;
}

/* After a stay, choose between staying on and peeking. Returns whether it peeks. */
static bool reconsider(bool held, struct fairband_plan *next)
{
    uint16_t channel = self.channel;
    update_hopes();
    heal(self.now - self.stay.since);
    if (held) {
        self.defeats = 0;
        recover(best_other(&self.trial.otherwise), self.now - self.stay.since);
    }
    float bid = best_other(&self.trial.otherwise), better = self.hopes[channel] * MOVE_FACTOR;
    if (!held) {
        float fall = (float)step * (float)(steps() + rounds());
        self.worths[channel] = higher(bid * (1 - fall), LOWEST_VALUE);
        self.lost = 0;
        self.defeats++;
        if (self.now - self.arrived_at >= LONG_HELD_SLOTS && !self.is_slow)
            self.age = LEAST_AGE_SLOTS;
    } else if (self.load.backlog < BACKLOG_SLOTS) {
        return false;
    }
    if (!held || bid > better) {
        self.hopes[channel] = lower(self.hopes[channel], bid);
        self.trial.least = bid;
    } else if (self.now - self.looked_at > (uint32_t)look_slots) {
        self.looked_at = self.now;
        self.trial.least = better;
        self.trial.otherwise = channel;
    } else {
        return false;
    }
    memset(self.passed, 0, sizeof self.passed);
    return peek(next);
}

static void stayed(const struct fairband_feedback *last, struct fairband_plan *next)
{
    bool gave_up = self.lost >= self.stay.patience;
    self.is_slow = losses_are_lasting(last->slots, self.stay.long_runs + gave_up);
    learn(self.stay.samples, last, (float)(MOST_SAMPLES * slots_a_sample()));
    if (gave_up && self.probes) {
        begin_trial(CHECKING, self.channel, 2 * PEEK_SURPRISE, self.stay.mean);
        try_channel(next);
    } else if (!gave_up && (self.lost >= self.stay.chance || (self.probes && !self.is_heard))) {
        hold(next);
    } else if (!reconsider(!gave_up, next)) {
        carry_on(next);
    }
}

static void tried_channel(const struct fairband_feedback *last, struct fairband_plan *next)
{
    bool is_free = last->collisions < last->sent || !last->waiting;
    if (!is_free && last->sent < self.trial.tries) {
        self.trial.tries = (uint16_t)(self.trial.tries - last->sent);
        try_channel(next);
    } else if (self.activity == CHECKING) {
        if (!reconsider(is_free, next))
            carry_on(next);
    } else if (is_free) {
        move_to(self.trial.channel);
        carry_on(next);
    } else if (!peek(next)) {
        carry_on(next);
    }
}

/* ---- The policy ---- */

static void carry_on(struct fairband_plan *next)
{
    if (self.load.backlog < BACKLOG_SLOTS || self.has_gateway)
        keep_up(next);
    else
        stay(next);
}

const char *policy_init(const struct fairband_node *node)
{
    float demand = (float)node->demand;
    if (node->channels < 1 || node->channels > FAIRBAND_MAX_CHANNELS)
        return "it needs from 1 to FAIRBAND_MAX_CHANNELS channels";
    if (node->gateway_length > node->channels)
        return "its gateway visits more channels than there are";
    for (unsigned entry = 0; entry < node->gateway_length; entry++)
        if (!node->gateway_channels || (uint32_t)node->gateway_channels[entry] >= node->channels)
            return "gateway_channels must list channels of the band, counted from 0";
    memset(&self, 0, sizeof self);
    self.has_gateway = node->gateway_length > 0;
    self.channels = (uint16_t)(self.has_gateway ? node->gateway_length : node->channels);
    self.random = node->seed;
    self.weight = demand > 0 ? DEMAND_MET_VALUE / demand : 1;
    self.age = LEAST_AGE_SLOTS;
    self.load.backlog = BACKLOG_SLOTS;
    for (unsigned channel = 0; channel < self.channels; channel++) {
        uint32_t place = fairband_random(&self.random, channel + 1);
        int number = self.has_gateway ? node->gateway_channels[channel] : (int)channel;
        self.order[channel] = self.order[place];
        self.order[place] = (uint8_t)number;
        self.worths[channel] = 1;
    }
    return NULL;
}

void policy_plan(const struct fairband_feedback *last, struct fairband_plan *next)
{
    if (last == NULL) {
        self.lost = 0;
        carry_on(next);
    } else {
        self.now += last->slots;
        self.age = fewer(self.age + last->slots, MOST_AGE_SLOTS);
        note_load(last);
        if (self.activity == KEEPING_UP)
            kept_up(last, next);
        else if (self.activity == STAYING)
            stayed(last, next);
        else
            tried_channel(last, next);
    }
    self.probes = next->probe;
    self.planned_slots = next->slots;
}
