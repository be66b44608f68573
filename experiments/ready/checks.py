"""Fits the ready models' learnt checks of a recording."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import StandardScaler

from experiments.ready.check_sounds import Sounds, noise, recordings, sample_of, unannotated_circor
from experiments.ready.sources import NOISE
from stetho.edge.predictor import Predictor
from stetho.edge.sound_checks import LOW_BEATS, REPETITION, WITHOUT_COLOUR, SoundCheck
from stetho.training.progress import say

CORPORA = {
    "lungs": ["sprsound", "icbhi", "kauh", *NOISE],
    "heart": ["circor", "physionet2016", "sprsound", "icbhi", *NOISE],
}
_HIDDEN, _PENALTY, _EPOCHS, _FOLDS = 32, 3.0, 30, 3
_POOR = "The sound is too poor to judge: hold the stethoscope still on bare skin, in a quiet room."
_NO_HEARTBEAT = "No heartbeat can be heard: place the stethoscope over the heart."


def checks_for(name: str, model: Predictor) -> list[SoundCheck]:
    return _for_lungs() if name == "lungs" else _for_heart(model)


def _for_lungs() -> list[SoundCheck]:
    good = [recordings(corpus) for corpus in ("sprsound", "icbhi", "kauh")]
    return [fit_check("quality", _POOR, good, [recordings("sprsound", poor=True), noise("icbhi")], 0.04)]


def _for_heart(model: Predictor) -> list[SoundCheck]:
    hearts = [recordings("circor"), recordings("physionet2016")]
    # Many lung recordings do hold a heartbeat. Those that repeat as well as most hearts do are left out.
    clear = np.quantile(_beats(hearts[0]), 0.25)
    lungs = [own.only(_beats(own) < clear) for own in map(recordings, ("sprsound", "icbhi"))]
    # Given more than the repetition, it learns the corpora, and refuses the hearts of a new stethoscope.
    heartbeat = fit_check("heartbeat", _NO_HEARTBEAT, hearts, [*lungs, noise("circor")], 0.015, REPETITION)
    poor = [unannotated_circor(), noise("circor")]
    quality = fit_check("quality", _POOR, hearts, poor, 0.015, WITHOUT_COLOUR)
    # An irregular rhythm does not repeat, so a first heart sound that lungs seldom give counts too.
    heard = [model.predict(*sound).findings or {} for own in lungs for sound in sample_of(own.source, 100)]
    unless = {"s1": round(float(np.quantile([own["s1"] for own in heard], 0.9)), 3)}
    say(f"Both are skipped from a first heart sound of {unless['s1']}")
    return [replace(check, unless=unless) for check in (heartbeat, quality)]


def _beats(sounds: Sounds) -> np.ndarray:
    return sounds.descriptions[:, 0, LOW_BEATS].max(axis=1)


def fit_check(
    name: str,
    warning: str,
    good: Sequence[Sounds],
    bad: Sequence[Sounds],
    refused: float,
    reads: slice = slice(None),
) -> SoundCheck:
    """The threshold refuses at most that share of each good source, by cross-validation over patients."""
    sources = [*good, *bad]
    values = np.concatenate([own.descriptions for own in sources])[..., reads]
    source = np.repeat(np.arange(len(sources)), [len(own.patients) for own in sources])
    patients = np.concatenate([np.char.add(own.source, own.patients) for own in sources])
    is_bad, sizes = source >= len(good), np.bincount(source)[source]
    # The two sides weigh the same, and so do the kinds of bad sound.
    weights = np.where(is_bad, 1 / sizes, sizes**-0.5)
    weights /= np.bincount(is_bad, weights)[is_bad.astype(int)] * 2 / len(weights)

    def fitted(rows: np.ndarray, threshold: float = 0) -> SoundCheck:
        return SoundCheck(name, warning, threshold, _layers(values[rows], is_bad[rows], weights[rows]))

    log_odds = np.empty(len(values))
    for train, test in GroupKFold(_FOLDS).split(values, groups=patients):
        log_odds[test] = fitted(train).log_odds(values[test, 0])
    threshold = max(np.quantile(log_odds[source == at], 1 - refused) for at in range(len(good)))
    shares = np.bincount(source, log_odds >= threshold) / np.bincount(source)
    lines = [f"{own.source} {share:.1%}" for own, share in zip(sources, shares, strict=True)]
    say(f"The {name} check refuses, of good sound: {', '.join(lines[: len(good)])}")
    say(f"  and of bad sound: {', '.join(lines[len(good) :])}")
    return fitted(np.arange(len(values)), round(float(threshold), 4))


def _layers(
    values: np.ndarray, is_bad: np.ndarray, weights: np.ndarray
) -> list[tuple[list[list[float]], list[float]]]:
    """A fitted network's layers, with the standardising of its inputs folded into the first."""
    variants, rows = values.shape[1], values.reshape(-1, values.shape[-1])
    scaler = StandardScaler().fit(rows)
    network = MLPClassifier((_HIDDEN,), alpha=_PENALTY, max_iter=_EPOCHS, random_state=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        network.fit(scaler.transform(rows), is_bad.repeat(variants), sample_weight=weights.repeat(variants))
    (hidden, output), (hidden_biases, output_bias) = network.coefs_, network.intercepts_
    hidden = hidden / scaler.scale_[:, None]
    layers = [(hidden, hidden_biases - scaler.mean_ @ hidden), (output, output_bias)]
    return [(matrix.round(4).tolist(), biases.round(4).tolist()) for matrix, biases in layers]
