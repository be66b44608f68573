import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stetho.edge.windows import cut_windows, heard_seconds, heard_span, strip_padding


def test_the_last_window_ends_with_the_sound():
    assert cut_windows(np.arange(7), 4, 2).tolist() == [[0, 1, 2, 3], [2, 3, 4, 5], [3, 4, 5, 6]]


def test_a_short_sound_is_repeated():
    assert cut_windows(np.array([1, 2, 3]), 7, 3).tolist() == [[1, 2, 3, 1, 2, 3, 1]]


def test_only_outer_silence_is_stripped():
    assert strip_padding(np.array([0, 0, 1, 0, 2, 0])).tolist() == [1, 0, 2]
    assert strip_padding(np.zeros(3)).tolist() == [0, 0, 0]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(length=st.integers(1, 200), window=st.integers(1, 40), hop=st.integers(1, 40))
def test_windows_cover_every_sample_and_none_is_a_repeat(length, window, hop):
    windows = cut_windows(np.arange(length), window, min(hop, window))
    assert set(windows.ravel()) == set(range(length))
    assert len(np.unique(windows, axis=0)) == len(windows)


@pytest.mark.parametrize(
    ("samples", "span"),
    [([0, 0, 1, 0, 2, 0], (2, 3)), ([1, 0, 2], (0, 3)), ([0, 5], (1, 1)), ([0, 0, 0], (0, 3)), ([], (0, 0))],
)
def test_the_heard_span_is_what_stripping_keeps(samples, span):
    assert heard_span(np.array(samples)) == span
    assert heard_seconds(np.array(samples), 2) == (span[0] / 2, span[1] / 2)
