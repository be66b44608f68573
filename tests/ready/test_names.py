import pytest

from stetho.edge.errors import StethoError
from stetho.registry import ready
from stetho.registry.locate import locate_model, locate_weights, pinned_name
from tests.support import stetho


@pytest.fixture(autouse=True)
def shipped(tmp_path, monkeypatch):
    for place in ("lungs/1", "lungs/2", "lungs/10", "lungs/.11.staged", "heart/1"):
        (tmp_path / place).mkdir(parents=True)
        (tmp_path / place / "bundle.json").touch()
    monkeypatch.setattr(ready, "FOLDER", tmp_path)


@pytest.mark.parametrize(
    ("given", "pinned"),
    [("builtin:lungs", "lungs@10"), ("builtin:lungs@2", "lungs@2"), ("Builtin:Heart", "heart@1")],
)
def test_a_name_means_the_newest_version_unless_it_pins_one(given, pinned, tmp_path):
    assert pinned_name(given) == f"builtin:{pinned}"
    assert locate_model(given) == tmp_path / pinned.replace("@", "/")


@pytest.mark.parametrize("name", ["lung", "", "lungs@3", "lungs@", "lungs@champion", "lungs/1"])
@pytest.mark.parametrize(
    "command", [("predict", "a.wav"), ("serve",), ("card",), ("evaluate", "dataset=demo")]
)
def test_an_unknown_name_is_told_what_exists(name, command):
    outcome = stetho(command[0], f"builtin:{name}", *command[1:])
    assert outcome.code == 1
    assert "builtin:heart@1, builtin:lungs@1, builtin:lungs@2, builtin:lungs@10." in outcome.err


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (("review", "builtin:heart"), "stetho evaluate builtin:heart@1"),
        (("compare", "builtin:heart", "builtin:lungs"), "stetho evaluate builtin:heart@1"),
        (("registry", "add", "builtin:heart", "--name", "ward"), "init=builtin:heart@1"),
        (("export", "builtin:heart", "--target", "esp32", "--out", "chip"), "--target pi"),
        (("export", "builtin:heart", "--target", "pi", "--int8", "--out", "pi"), "without --int8"),
    ],
)
def test_what_needs_a_run_says_how_to_get_one(words, advice):
    outcome = stetho(*words)
    assert outcome.code == 1 and advice in outcome.err


def test_a_bundle_has_no_weights_to_start_from(tmp_path):
    (tmp_path / "heart/1/model.json").touch()
    with pytest.raises(StethoError, match="is a bundle"):
        locate_weights(str(tmp_path / "heart/1"))
