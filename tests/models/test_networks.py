import itertools

import pytest
import torch

from stetho.edge.bundle import open_session
from stetho.edge.errors import StethoError
from stetho.export.pi.convert import to_onnx
from stetho.models.cnn import Cnn
from stetho.models.components import build_component
from stetho.models.recurrent import Recurrent

BANDED = {"band_rows": 6, "stack": 2, "hidden": [4], "readout": "mean_max"}
MAPPED = {"channels": [3, 4], "convolve": "both", "hidden": [4], "readout": "attention"}
KINDS = [
    (Cnn, {"keep_peaks": True, "keep_rows": False, "mean_share": 0.2}),
    (Recurrent, BANDED),
    (Recurrent, MAPPED),
]


@pytest.fixture
def features():
    torch.manual_seed(0)
    return torch.randn(3, 13, 21)


def test_bands_cover_the_rows_and_each_is_read_as_the_same_network_would_read_it_alone(features):
    network, alone = Recurrent(13, 21, 2, **BANDED).eval(), Recurrent(6, 21, 2, **BANDED).eval()
    alone.lstms, network.head, alone.head = network.lstms, torch.nn.Identity(), torch.nn.Identity()
    by_hand = [alone(features[:, start : start + 6]) for start in (0, 2, 4, 7)]
    torch.testing.assert_close(network(features), torch.cat(by_hand, dim=1))


def test_a_step_reads_neighbouring_frames(features):
    network, single = Recurrent(13, 21, 2, stack=2).eval(), Recurrent(26, 10, 2).eval()
    single.load_state_dict(network.state_dict())
    pairs = torch.cat([features[:, :, 0:20:2], features[:, :, 1:20:2]], dim=1)
    torch.testing.assert_close(network(features), single(pairs))


def test_attention_that_prefers_no_step_is_the_mean(features):
    network = Recurrent(13, 21, 2, readout="attention").eval()
    weighted = network(features)
    torch.nn.init.zeros_(network.attention.weight)
    even, network.readout = network(features), "mean"
    torch.testing.assert_close(even, network(features))
    assert not torch.allclose(even, weighted)


@pytest.mark.parametrize("kind", [Cnn, Recurrent])
def test_a_fifth_of_the_mean_makes_a_colour_a_fifth_as_strong(features, kind):
    damped, plain = kind(13, 21, 2, mean_share=0.2).eval(), kind(13, 21, 2).eval()
    plain.load_state_dict(damped.state_dict())
    changes, colour = features - features.mean(2, keepdim=True), torch.randn(3, 13, 1)
    torch.testing.assert_close(damped(changes + 5 * colour), plain(changes + colour))


def test_peaks_stand_beside_the_means(features):
    network = Cnn(13, 21, 2, channels=[], keep_peaks=True)
    network.head = torch.nn.Identity()
    torch.testing.assert_close(network(features), torch.cat([features.mean(2), features.amax(2)], dim=1))


@pytest.mark.parametrize(("kind", "settings"), KINDS)
def test_it_answers_for_each_frame_and_exports(features, kind, settings):
    by_frame = kind(13, 20, 2, **settings, per_frame=True, time_reduction=2)
    assert by_frame(features[:, :, :20]).shape == (3, 2, 10)
    network = kind(13, 21, 2, **settings).eval()
    session = open_session(to_onnx(network, features[:1], "network").SerializeToString())
    [exported] = session.run(None, {"input": features[1:2].numpy()})
    torch.testing.assert_close(torch.from_numpy(exported), network(features)[1:2], atol=1e-5, rtol=1e-4)


def test_the_options_combine_on_any_input():
    for rows, frames, kernel, readout in itertools.product((1, 8), (1, 14), (2, 5), ("flatten", "last")):
        settings = {**BANDED, **MAPPED, "kernel": kernel, "readout": readout, "bidirectional": True}
        assert Recurrent(rows, frames, 3, **settings)(torch.randn(2, rows, frames)).shape == (2, 3)


@pytest.mark.parametrize(
    "setting", [{"stack": 0}, {"band_rows": 1.5}, {"convolve": "rows"}, {"mean_share": 2}]
)
def test_impossible_settings_are_refused_by_name(setting):
    target = {"_target_": "stetho.models.recurrent.Recurrent"}
    with pytest.raises(StethoError, match=next(iter(setting))):
        build_component(target | setting, rows=4, frames=4, classes=2)
