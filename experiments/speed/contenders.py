"""The three ways through one cross-validation that are timed against each other."""

import logging
import math
import multiprocessing
import os
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from experiments.speed.usual_stack import UsualStack
from stetho.models.classifier import Classifier
from stetho.training.compose import compose_config
from stetho.training.cpu import fast_cpu
from stetho.training.cross_validation import CrossValidation
from stetho.training.run import load_data, say
from stetho.training.settings import RunSettings
from stetho.training.side_by_side import side_by_side

CORES = torch.get_num_threads()
BARE_STEPS = 800  # timed, and scaled to the number that the folds take
TRIAL_ITEMS = 3000


def make_study(overrides: list[str]) -> CrossValidation:
    settings = RunSettings.from_config(compose_config(overrides))
    return CrossValidation(settings, load_data(settings))


def with_stetho(overrides: list[str]) -> tuple[float, list[np.ndarray]]:
    study, started = make_study(overrides), time.monotonic()
    results = dict(study.run_folds(range(len(study.folds))))
    return time.monotonic() - started, [results[number].test for number in sorted(results)]


def with_usual_stack(overrides: list[str]) -> tuple[float, list[np.ndarray], str]:
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    threadpool_limits(1, "blas")  # or numpy's threads in the workers would fight torch for the cores
    study = make_study(overrides)

    def stack(workers: int, threads: int) -> UsualStack:
        torch.set_num_threads(threads)
        return UsualStack(study.data, study.settings, workers)

    def trial(workers: int, threads: int, items: int = TRIAL_ITEMS) -> float:
        started = time.monotonic()
        stack(workers, threads).fit(study.folds[0].train[:items], torch.tensor([0.0, 20.0]), epochs=1)
        return (time.monotonic() - started) / items * 1000

    trial(0, 1, 100)  # librosa compiles on its first call
    options = {(0, CORES), (max(1, CORES // 2), max(1, CORES // 2)), (1, CORES), (CORES, 1), (CORES, CORES)}
    tried = {option: trial(*option) for option in sorted(options | {(2 * CORES, 1)})}
    chosen, started = stack(*min(tried, key=tried.__getitem__)), time.monotonic()
    moments, answers = chosen.measure_items(), []
    for fold in study.folds:
        answers.append(chosen.run_fold(fold, moments))
        say(f"The usual stack: {fold.name} done after {time.monotonic() - started:.0f} s")
    account = ", ".join(f"{workers} and {threads}: {ms:.2f}" for (workers, threads), ms in tried.items())
    return time.monotonic() - started, answers, account


def bare_passes(overrides: list[str]) -> dict[str, float]:
    """Seconds for the folds' forward and backward passes alone, by both ways of using the cores."""
    study = make_study(overrides)
    settings, size = study.settings, study.settings.trainer.batch_size
    classifier = Classifier(settings.audio_spec(), settings.features, settings.model, len(study.data.classes))
    batch = classifier.front_end(torch.randn(size, settings.audio_spec().window)).contiguous()
    network = classifier.network.train()

    def seconds_a_step(steps: int) -> float:
        with fast_cpu():
            for step in range(-5, steps):
                if step == 0:
                    started = time.monotonic()
                network.zero_grad()
                network(batch).sum().backward()
        return (time.monotonic() - started) / steps

    each = side_by_side(
        lambda *_: seconds_a_step(math.ceil(BARE_STEPS / CORES)), range(CORES), CORES, 1, print
    )
    apart = 1 / sum(1 / seconds for _, seconds in each)
    drawn = sum(len(fold.train) for fold in study.folds) * (settings.trainer.windows_per_item or 1)
    steps = drawn * settings.trainer.max_epochs / size
    return {"a process a core": steps * apart, "one process": steps * seconds_a_step(BARE_STEPS // 4)}


def in_fresh_process(contender: Callable[[list[str]], Any], overrides: list[str]) -> Any:
    say(f"Timing {contender.__name__}")
    with TemporaryDirectory() as home, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        os.environ["STETHO_HOME"] = home
        return pool.submit(_forking, contender, overrides).result()


def _forking(contender: Callable[[list[str]], Any], overrides: list[str]) -> Any:
    multiprocessing.set_start_method("fork", force=True)  # as in a script; spawned workers would import anew
    return contender(overrides)
