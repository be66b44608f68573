import numpy as np
import pytest

from stetho.data.augment.unannotated_murmurs import UnannotatedMurmurs, heart_phases
from tests.data.augment.test_transforms import RATE, TIME, batch_of, chest_noise

FIRST_SOUNDS = np.array([0.5, 1.4, 2.3])


def heartbeats(times):
    envelope = np.exp(-(((TIME - times[:, None]) / 0.02) ** 2)).sum(axis=0)
    return (envelope * np.sin(2 * np.pi * 70 * TIME) + chest_noise(1)[0]).astype(np.float32)


def test_the_phases_lie_between_planted_beats():
    sound = heartbeats(np.r_[FIRST_SOUNDS, FIRST_SOUNDS + 0.3])
    systoles, diastoles = (np.array(heart_phases(sound, RATE, own)) for own in (False, True))
    assert systoles == pytest.approx(FIRST_SOUNDS[:, None] + [0.04, 0.26], abs=0.02)
    assert diastoles == pytest.approx(FIRST_SOUNDS[:2, None] + [0.34, 0.86], abs=0.02)
    assert heart_phases(heartbeats(np.array([0.2, 0.5, 1.4, 2.2, 2.5, 2.8])), RATE, False) == []


def test_only_a_normal_window_without_annotated_beats_gets_a_murmur():
    np.random.seed(0)
    sounds = np.tile(heartbeats(np.r_[FIRST_SOUNDS, FIRST_SOUNDS + 0.3]), (3, 1))
    batch = batch_of(sounds.copy(), ["s1", "s2", "murmur"], np.array([True, True, False]))
    batch.truth[1:, :, :2] = 0
    UnannotatedMurmurs().change_targets(batch, np.arange(3))
    added, annotated = batch.windows - sounds, batch.truth[:, 1, 2, 1:].repeat(RATE // 100, axis=1) == 1
    assert added.any(axis=1).tolist() == annotated.any(axis=1).tolist() == [False, True, False]
    assert added[1, annotated[1]].std() > 10 * added[1, ~annotated[1]].std()
