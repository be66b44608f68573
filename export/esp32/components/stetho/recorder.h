/* Turns 12-bit ADC codes on a DC bias into signed 16-bit samples at 8 kHz in a ring. */
#pragma once

#include "ring.h"

/* The ADC runs at 128 kHz, and the mean of 16 codes has a quarter of their independent noise. The number
 * is even so that it does not matter in which order the DMA stores each pair of codes. */
#define STETHO_CODES_PER_SAMPLE 16
/* A code is 0.806 mV, so full scale is 1.1 V from the bias: all that the ADC measures truly around 1.3 V. */
#define STETHO_STEPS_PER_CODE 24
#define STETHO_ADC_FRAME_CODES 256
#define STETHO_ADC_POOL_FRAMES 16
/* The driver's pool, its five DMA frames, and the frame being read. */
#define STETHO_ADC_BUFFER_BYTES ((STETHO_ADC_POOL_FRAMES + 5 + 1) * STETHO_ADC_FRAME_CODES * 2)

typedef struct {
    uint32_t codes_per_sample; /* how many codes are averaged: the ADC's rate over 8 kHz */
    uint32_t code_sum, code_count;
    int32_t bias; /* in steps: the mean of the last whole second before recording */
    uint32_t idle_sum, idle_count;
    stetho_ring *ring; /* NULL between recordings */
    uint32_t wanted;
} stetho_recorder;

/* All of these belong to the task that reads the ADC. */
void stetho_recorder_init(stetho_recorder *recorder, uint32_t codes_per_sample);

/* Records the next `samples` samples into an empty ring, and then closes it. */
void stetho_recorder_start(stetho_recorder *recorder, stetho_ring *ring, uint32_t samples);

void stetho_recorder_feed(stetho_recorder *recorder, uint16_t code);

/* The ADC's driver dropped this many codes. */
void stetho_recorder_lose(stetho_recorder *recorder, uint32_t codes);
