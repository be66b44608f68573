import numpy as np
import pytest
import torch

from stetho.data.batches import InGroups, TrainingBatches
from stetho.data.examples import Example
from stetho.edge.spec import AudioSpec

AUDIO = AudioSpec(4000, 100, 50)


def sound_batch(length):
    sound = np.arange(length, dtype=np.float32)
    train = [Example(np.zeros((1, 2, 3), np.float32), 0, row, sound) for row in range(200)]
    [(windows, _)] = TrainingBatches(train, 200, 1, 0, AUDIO, transform=lambda *_: None)
    return sound, windows.numpy()


@pytest.mark.parametrize("length", [1, 30, 50, 99, 100])
def test_a_short_sound_is_repeated_as_it_is_in_prediction(length):
    sound, windows = sound_batch(length)
    assert (windows == AUDIO.windows(sound)).all()


def test_a_long_sound_gives_unbroken_windows_from_every_start():
    _, windows = sound_batch(104)
    assert (np.diff(windows) == 1).all()
    assert set(windows[:, 0]) == {0, 1, 2, 3, 4}


@pytest.mark.parametrize(("frames", "sizes"), [(3, [8, 2]), (2**18, [4, 4, 2]), (2**21, [1] * 10)])
def test_groups_hold_the_same_batches_and_fewer_of_large_ones(frames, sizes):
    train = [Example(np.broadcast_to(np.float32(row), (1, 2, frames)), row, row) for row in range(20)]
    groups = InGroups(TrainingBatches(train, 2, 1, 0, AUDIO))
    labels = [[labels for _, labels in group] for group in groups]
    assert [len(group) for group in labels] == sizes and len(groups) == len(sizes)
    one_by_one = [labels for _, labels in TrainingBatches(train, 2, 1, 0, AUDIO)]
    assert torch.equal(torch.cat([batch for group in labels for batch in group]), torch.cat(one_by_one))
