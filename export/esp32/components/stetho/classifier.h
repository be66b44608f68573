/* Classifies a recording as it arrives, with the windows and the pooling of `stetho predict`. */
#pragma once

#include "conditioner.h"
#include "front_end.h"
#include "quality.h"
#include "result.h"
#include "ring.h"

typedef enum {
    STETHO_LISTENING,
    STETHO_CLASSIFIED,
    STETHO_SILENT,
    STETHO_INCOMPLETE, /* samples were lost: an answer would be for another sound */
    STETHO_NETWORK_FAILED,
    STETHO_CLIPPED,
} stetho_verdict;

typedef struct {
    stetho_verdict verdict;
    stetho_result result; /* this and the next two hold once the verdict is STETHO_CLASSIFIED */
    int label; /* the most probable class */
    bool flagged; /* at the model's operating point, if it has one */

    uint32_t position, held_zeros, scored_length;
    float probabilities[STETHO_CLASSES];
    stetho_quality quality;
    stetho_conditioner conditioner;
    stetho_window window;
    stetho_front_end front_end;
} stetho_classifier;

/* Runs the network on the generated test input. The chip's kernels are not the ones that the export ran. */
bool stetho_network_answers_as_exported(void);

void stetho_classifier_reset(stetho_classifier *classifier);

/* Works through whatever is new in the ring. Call it again while it returns STETHO_LISTENING. */
stetho_verdict stetho_classifier_follow(stetho_classifier *classifier, stetho_ring *ring);
