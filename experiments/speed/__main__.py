"""One cross-validation by stetho, by the usual stack, and as bare passes: python -m experiments.speed

Needs sprsound under STETHO_DATA. Each contender has a fresh process and all the cores. The clock runs from
the list of files to the last fold's predictions, so stetho pays for filling its cache. Overrides, such as
model=cnn, change the settings for all three; the result file is then left alone.
"""

import sys
from pathlib import Path

import numpy as np
import torch

from experiments.best.plan import GENERAL_RECIPE
from experiments.speed.contenders import (
    CORES,
    bare_passes,
    in_fresh_process,
    make_study,
    with_stetho,
    with_usual_stack,
)
from stetho.edge.files import write_text
from stetho.evaluation.findings import show
from stetho.evaluation.intervals import Resampled
from stetho.evaluation.metrics import METRICS

RESULT = Path(__file__).parents[1] / "results" / "speed.txt"
SETTINGS = (
    "dataset=sprsound",
    *GENERAL_RECIPE,
    "augment=waveform_specaugment",
    "features.n_fft=256",
    "features.hop=128",
    "trainer.batch_size=64",
    "trainer.windows_per_item=1",
    "split.validation_share=0",
)


def main(changes: list[str]) -> None:
    overrides = [*SETTINGS, *changes]
    study = make_study(overrides)
    before = in_fresh_process(bare_passes, overrides)
    ours, our_answers = in_fresh_process(with_stetho, overrides)
    after = in_fresh_process(bare_passes, overrides)  # on both sides, since a shared machine's speed drifts
    bare = {way: (before[way] + after[way]) / 2 for way in before}
    usual, usual_answers, tried = in_fresh_process(with_usual_stack, overrides)

    data, metric = study.data, study.settings.task.headline
    rows = np.concatenate([fold.test for fold in study.folds])
    groups = data.items["group"].factorize()[0][rows]
    first = Resampled(data.labels[rows], np.concatenate(our_answers), groups, data.normal)
    our_score, usual_score = (
        first.draws(metric),
        first.with_probabilities(np.concatenate(usual_answers)).draws(metric),
    )
    lines = [
        f"{len(study.folds)} folds of {len(rows):,} {data.unit}s, {study.settings.trainer.max_epochs} "
        f"epochs, {study.parameters:,} parameters; {CORES} cores with "
        f"{torch.backends.cpu.get_cpu_capability()}.",
        " ".join(overrides),
        "",
        f"{'':<40}{'seconds':>8}  {METRICS[metric]}",
        f"{'the usual stack':<40}{usual:>8.0f}  {show(first.estimate(usual_score))}",
        f"{'stetho, from an empty cache':<40}{ours:>8.0f}  {show(first.estimate(our_score))}",
        *(f"{f'bare passes, {way}':<40}{seconds:>8.0f}" for way, seconds in bare.items()),
        "",
        f"stetho is {usual / ours:.2f} times as fast as the usual stack, and takes "
        f"{ours / min(bare.values()):.2f} times the quicker bare passes.",
        f"Its score minus the usual stack's: {show(first.estimate(our_score - usual_score))}",
        f"The usual stack took the quickest of these loader workers and torch threads (ms an item): {tried}",
    ]
    if not changes:
        write_text(RESULT, "\n".join(lines) + "\n")
    print(*lines, sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
