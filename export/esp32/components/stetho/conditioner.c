#include "conditioner.h"

#include "ring.h"

/* A corner at 0.5 Hz follows a drifting bias and leaves even the lowest heart sounds alone. */
#define DC_STEP (2 * 3.14159265f * 0.5f / STETHO_RATE)

/* A model of quiet recordings wants the amplifier turned up, and its sound turned down again here. */
#ifndef STETHO_AMPLIFIER_GAIN
#define STETHO_AMPLIFIER_GAIN 1
#endif

/* Second-order sections in transposed direct form II, each b0, b1, b2, a1, a2. */
static float filter(stetho_conditioner *conditioner, float value)
{
    for (int section = 0; section < STETHO_FILTERS; section++) {
        const float *weights = stetho_filters + 5 * section;
        float *state = conditioner->filter_state[section];
        float filtered = weights[0] * value + state[0];
        state[0] = weights[1] * value - weights[3] * filtered + state[1];
        state[1] = weights[2] * value - weights[4] * filtered;
        value = filtered;
    }
    return value;
}

/* Polyphase, by STETHO_UP / STETHO_DOWN, which is at most 1. */
static bool resample(stetho_conditioner *conditioner, float value, float *output)
{
    conditioner->history[conditioner->slot] = conditioner->history[conditioner->slot + STETHO_TAPS] = value;
    conditioner->slot = (conditioner->slot + 1) % STETHO_TAPS;
    if (++conditioner->pushed <= STETHO_TAPS / 2)
        return false;
    bool due = conditioner->phase < STETHO_UP;
    if (due) {
        const float *taps = stetho_resampler + conditioner->phase * STETHO_TAPS;
        const float *recent = conditioner->history + conditioner->slot;
        float sum = 0;
#pragma GCC unroll 8
        for (int at = 0; at < STETHO_TAPS; at++)
            sum += taps[at] * recent[at];
        *output = filter(conditioner, sum);
        conditioner->given++;
        conditioner->phase += STETHO_DOWN;
    }
    conditioner->phase -= STETHO_UP;
    return due;
}

bool stetho_conditioner_feed(stetho_conditioner *conditioner, int16_t sample, float *output)
{
    float value = (float)sample * (1.0f / 32768 / STETHO_AMPLIFIER_GAIN) - conditioner->dc;
    conditioner->dc += DC_STEP * value;
    conditioner->taken++;
    return resample(conditioner, value, output);
}

bool stetho_conditioner_drain(stetho_conditioner *conditioner, float *output)
{
    uint64_t owed = ((uint64_t)conditioner->taken * STETHO_UP + STETHO_DOWN / 2) / STETHO_DOWN;
    while (conditioner->given < owed)
        if (resample(conditioner, 0, output))
            return true;
    return false;
}
