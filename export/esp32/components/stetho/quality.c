#include "quality.h"

#include <stdlib.h>

#include "recorder.h"

#define BLOCK (STETHO_RATE / 10)
#define LEAST_SPREAD (6 * STETHO_STEPS_PER_CODE) /* twice the noise that Espressif's own test allows */
#define FULL_SCALE 32441                         /* 0.99 of it */

static bool has_sound(const stetho_quality *quality, int64_t count)
{
    int64_t sum = quality->block_sum, least = count * LEAST_SPREAD;
    return count && count * quality->block_squares - sum * sum >= least * least;
}

static void follow(stetho_extreme *extreme, int16_t sample, bool beyond, bool flat)
{
    if (beyond)
        *extreme = (stetho_extreme){.level = sample};
    extreme->flat += flat && sample == extreme->level;
}

void stetho_quality_feed(stetho_quality *quality, int16_t sample)
{
    bool first = quality->samples == 0;
    bool flat = quality->samples >= 2 && sample == quality->last && sample == quality->before_last;
    follow(&quality->lowest, sample, first || sample < quality->lowest.level, flat);
    follow(&quality->highest, sample, first || sample > quality->highest.level, flat);
    quality->before_last = quality->last;
    quality->last = sample;
    quality->at_full_scale += abs(sample) >= FULL_SCALE;

    quality->block_sum += sample;
    quality->block_squares += (int32_t)sample * sample;
    if (++quality->samples % BLOCK == 0) {
        quality->blocks++;
        quality->blocks_with_sound += has_sound(quality, BLOCK);
        quality->block_squares = quality->block_sum = 0;
    }
}

bool stetho_quality_is_silent(const stetho_quality *quality)
{
    if (quality->blocks == 0)
        return !has_sound(quality, quality->samples);
    return 10 * quality->blocks_with_sound < quality->blocks;
}

bool stetho_quality_is_clipped(const stetho_quality *quality)
{
    uint32_t most = quality->samples / 50;
    return quality->at_full_scale > most || quality->lowest.flat + quality->highest.flat > most;
}
