/* The parts of the firmware that need ESP-IDF. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct stetho_ring;

/* Starts sampling, for good. Returns false if the ADC does not keep its rate. */
bool microphone_start(void);

/* Fills an empty ring with the next `samples` samples, in the background. */
void microphone_record(struct stetho_ring *ring, uint32_t samples);

/* Joins the network in the background, and joins it again whenever it is lost. */
void wifi_start(void);

/* Returns false if the interpreter cannot load the network. */
bool network_start(void);

#ifdef __cplusplus
}
#endif
