/* Try every channel, then sit on a good one until somebody else turns up. */
#include "fairband.h"

static uint32_t channels, seed, tried;
static double earned[FAIRBAND_MAX_CHANNELS];
static int16_t channel;

const char *policy_init(const struct fairband_node *node)
{
    channels = node->channels;
    seed = node->seed;
    channel = (int16_t)fairband_random(&seed, channels);
    return NULL;
}

void policy_plan(const struct fairband_feedback *last, struct fairband_plan *next)
{
    if (last && tried < 50 * channels) {
        earned[last->channel] += last->reward;
        tried++;
    }
    bool learning = tried < 50 * channels;
    if (learning || (last && last->collided)) { /* draw two channels, and later take the better */
        uint32_t a = fairband_random(&seed, channels), b = fairband_random(&seed, channels);
        channel = (int16_t)(learning || earned[a] > earned[b] ? a : b);
    }
    next->channel = channel;
    next->slots = learning ? 5 : 1000000;
    next->stop_on_collision = !learning;
}
