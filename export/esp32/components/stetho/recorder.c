#include "recorder.h"

#include <stddef.h>

#define USUAL_BIAS 1437 /* the code of 1.3 V */

void stetho_recorder_init(stetho_recorder *recorder, uint32_t codes_per_sample)
{
    *recorder = (stetho_recorder){.codes_per_sample = codes_per_sample, .bias = USUAL_BIAS * STETHO_STEPS_PER_CODE};
}

static void stop_if_full(stetho_recorder *recorder)
{
    if (recorder->ring->length >= recorder->wanted) {
        stetho_ring_close(recorder->ring);
        recorder->ring = NULL;
    }
}

void stetho_recorder_start(stetho_recorder *recorder, stetho_ring *ring, uint32_t samples)
{
    recorder->ring = ring;
    recorder->wanted = samples;
    recorder->idle_sum = recorder->idle_count = 0;
    stop_if_full(recorder);
}

static void measure_bias(stetho_recorder *recorder, int32_t level)
{
    recorder->idle_sum += (uint32_t)level;
    if (++recorder->idle_count == STETHO_RATE) {
        recorder->bias = (int32_t)((recorder->idle_sum + STETHO_RATE / 2) / STETHO_RATE);
        recorder->idle_sum = recorder->idle_count = 0;
    }
}

void stetho_recorder_feed(stetho_recorder *recorder, uint16_t code)
{
    recorder->code_sum += code;
    if (++recorder->code_count < recorder->codes_per_sample)
        return;
    int32_t level = (int32_t)(recorder->code_sum * STETHO_STEPS_PER_CODE / recorder->codes_per_sample);
    recorder->code_sum = recorder->code_count = 0;
    if (!recorder->ring) {
        measure_bias(recorder, level);
        return;
    }
    level -= recorder->bias;
    if (level > INT16_MAX)
        level = INT16_MAX;
    if (level < INT16_MIN)
        level = INT16_MIN;
    stetho_ring_write(recorder->ring, (int16_t)level);
    stop_if_full(recorder);
}

void stetho_recorder_lose(stetho_recorder *recorder, uint32_t codes)
{
    if (!recorder->ring || !codes)
        return;
    uint32_t lost = codes / recorder->codes_per_sample, room = recorder->wanted - recorder->ring->length;
    stetho_ring_skip(recorder->ring, lost < room ? lost : room);
    stop_if_full(recorder);
}
