from dataclasses import replace

import numpy as np
import pytest

from experiments.benchmarks.synthetic_sounds import RATE, breathing
from experiments.ready.check_sounds import Sounds
from experiments.ready.checks import fit_check
from stetho.edge.decode import resample
from stetho.edge.sound_checks import LOW_BEATS, REPETITION, describe, failed_checks
from stetho.edge.spec import AudioSpec, ModelSpec


def thumps(seed, regular, seconds=6):
    random, time = np.random.default_rng(seed), np.arange(seconds * RATE) / RATE
    starts = np.arange(0, seconds, random.uniform(0.5, 1))
    starts = starts if regular else random.uniform(0, seconds, len(starts))
    envelope = np.exp(-(((time - starts[:, None]) / 0.03) ** 2)).sum(axis=0)
    return ((0.01 + 0.2 * envelope) * random.standard_normal(len(time))).astype(np.float32)


@pytest.fixture(scope="module")
def check():
    def sounds(regular):
        described = np.array([[describe(thumps(seed, regular), RATE)] for seed in range(30)])
        return Sounds(str(regular), described.repeat(20, axis=1), np.arange(30).astype(str))

    return fit_check("beats", "No beats.", [sounds(True)], [sounds(False)], 0.0, REPETITION)


def test_a_description_ignores_gain_and_rate_and_shows_a_planted_rhythm():
    sound = breathing(0)
    other = resample(sound / 50, RATE, 44_100)
    assert describe(other, 44_100) == pytest.approx(describe(sound, RATE), abs=0.05)
    regular, irregular = (describe(thumps(0, own), RATE)[LOW_BEATS] for own in (True, False))
    assert regular.min() > 0.5 > irregular.max()


def test_a_fitted_check_is_stored_and_judges_new_sound_of_any_length(check, tmp_path):
    ModelSpec("", [], AudioSpec(RATE, RATE, RATE), {}, {}, sound_checks=[check]).save(tmp_path)
    stored = ModelSpec.load(tmp_path).sound_checks

    def refused(regular):
        return np.mean([bool(failed_checks(stored, thumps(at, regular), RATE)) for at in range(100, 120)])

    assert refused(True) <= 0.15 and refused(False) >= 0.85
    assert failed_checks(stored, thumps(1, False, 50), RATE) == stored
    assert failed_checks(stored, thumps(1, True, 50), RATE) == []
    assert failed_checks(stored, thumps(1, False, 2), RATE) == []


def test_a_clear_finding_lifts_a_check(check):
    lifted = replace(check, unless={"s1": 0.8})
    assert [lifted.applies({"s1": own}) for own in (0.79, 0.8)] == [True, False]
