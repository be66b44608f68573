/* Tells silence and clipping from sound, with the shares of stetho/edge/quality.py. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef struct {
    int16_t level;
    uint32_t flat; /* samples at this level between two others */
} stetho_extreme;

/* All zeros is the state at the start of a recording. */
typedef struct {
    uint32_t samples, at_full_scale, blocks, blocks_with_sound;
    int32_t block_sum;
    int64_t block_squares;
    int16_t last, before_last;
    stetho_extreme lowest, highest;
} stetho_quality;

void stetho_quality_feed(stetho_quality *quality, int16_t sample);

/* Under a tenth of the time is louder than the ADC's own noise. Any steady level is silent, a rail too. */
bool stetho_quality_is_silent(const stetho_quality *quality);

/* Over 2% of the samples are at full scale, or on the flat tops that a wrong bias leaves below it. */
bool stetho_quality_is_clipped(const stetho_quality *quality);
