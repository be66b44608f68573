import numpy as np
import pytest
import torch

from experiments.benchmarks.librosa_reference import build

RATE, BANDS, HOP = 4000, 16, 96


def views(sound):
    front_end = build("logmel_crest", RATE, bands=BANDS, hop=HOP, fmax=1500)
    return front_end(torch.tensor(sound[None], dtype=torch.float32))[0].split(BANDS)


@pytest.fixture
def hiss():
    return np.random.default_rng(0).normal(0, 0.003, 2 * RATE)


def test_the_first_view_is_logmel_without_each_bands_mean(hiss):
    logmel = build("logmel", RATE, rows=BANDS, hop=HOP, fmax=1500, top_db=80, subtract_mean="band")
    torch.testing.assert_close(views(hiss)[0], logmel(torch.tensor(hiss[None]).float())[0])


def test_a_click_has_a_high_crest_in_its_own_frame_and_a_tone_has_none(hiss):
    clicked = hiss.copy()
    clicked[30 * HOP] = 0.5
    crest = views(clicked)[1][-4:].mean(dim=0)
    assert crest.argmax() == 30
    assert crest[30] > 3 * crest.median()
    tone = hiss + 0.3 * np.sin(2 * np.pi * 522 * np.arange(len(hiss)) / RATE)
    assert views(tone)[1][5, 2:-2].max() < 1


def test_gain_and_loud_rumble_hardly_move_the_crest(hiss):
    rumble = 0.3 * np.sin(2 * np.pi * 5 * np.arange(len(hiss)) / RATE)
    for changed in (10 * hiss, hiss + rumble):
        assert (views(changed)[1] - views(hiss)[1])[:, 2:-2].abs().mean() < 0.3
