import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from stetho.edge.errors import StethoError
from stetho.edge.files import value_digest
from stetho.models.classifier import Classifier
from stetho.runs.config.compose import compose_config
from stetho.settings import RunSettings
from stetho.sweeps.same_settings import deciding_values
from stetho.training.feeding import windows_per_item

# Checksums of what that commit composed; where it says recipe=plain, of the command without that word.
# The tiny presets are not here, since they have been tuned again.
BEFORE = json.loads(Path(__file__).with_name("composed_at_8636382.json").read_text())
MEMO = {}


def composed(command):
    return compose_config(command.split(), memo=MEMO)


@pytest.mark.parametrize("command", BEFORE)
def test_a_preset_and_the_plain_recipe_keep_their_meaning(command):
    config = composed(command)
    rest = (config[key] for key in ("choices", "tuned_on", "grid", "published"))
    assert value_digest([deciding_values(config), *rest])[:12] == BEFORE[command]


@pytest.mark.parametrize("dataset", ["custom", "circor"])
def test_every_dataset_gets_the_same_recipe(dataset):
    config, demo = composed(f"dataset={dataset}"), composed("")
    for group in ("features", "augment", "balance", "model", "trainer", "tuned_on"):
        assert config[group] == demo[group]
    assert config["model"]["keep_peaks"] and config["split"]["validation_share"] == 0
    assert config["tuned_on"] == ["circor", "kauh", "sprsound"]


def test_what_the_user_names_wins():
    config = composed("features=logmel trainer=default model=lstm model.hidden=[7]")
    plain = composed("recipe=plain")
    assert (config["features"], config["trainer"]) == (plain["features"], plain["trainer"])
    assert config["model"]["hidden"] == [7]
    assert composed("trainer.patience=3")["split"]["validation_share"] == 0.15


def test_a_users_preset_gets_the_recipe_only_by_asking(tmp_path):
    (tmp_path / "experiment").mkdir()
    for name, more in (("old", ""), ("new", ", override /recipe: general")):
        text = f"# @package _global_\ndefaults: [override /model: lstm{more}]\nmodel: {{hidden: [9]}}\n"
        (tmp_path / f"experiment/{name}.yaml").write_text(text)
    for name, command in (("old", "recipe=plain model=lstm"), ("new", "model=lstm")):
        config = compose_config([f"experiment={name}"], tmp_path)
        assert deciding_values(config) == deciding_values(composed(f"{command} model.hidden=[9]"))


@pytest.mark.parametrize(
    ("command", "key", "value"),
    [
        ("audio.sample_rate=1000", "fmax", None),
        ("audio.sample_rate=8000 features.fmax=900", "fmax", 900),
        ("audio.sample_rate=4000", "fmax", 1000),
    ],
)
def test_the_front_end_gives_way_to_another_sample_rate(command, key, value):
    settings = RunSettings.from_config(composed(command))
    assert settings.features[key] == value
    Classifier(settings.audio_spec(), settings.features, settings.model, classes=2)


def test_a_group_cannot_be_removed():
    with pytest.raises(StethoError, match="do not remove"):
        composed("~model")


@pytest.mark.parametrize(
    ("command", "items", "drawn"),
    [
        ("", 10, 7),
        ("", 200, 3),
        ("", 2000, 1),
        ("trainer.windows_per_item=5", 2000, 5),
        ("trainer.epoch_windows=null", 2000, 7),
        ("trainer.least_windows=95", 10, 10),
    ],
)
def test_an_epoch_is_capped_unless_its_size_is_given(command, items, drawn):
    trainer = RunSettings.from_config(composed(command)).trainer
    assert windows_per_item(trainer, [SimpleNamespace(features=range(7))] * items) == drawn


@pytest.mark.parametrize(
    ("command", "transforms"),
    [
        ("", ["electronics"]),
        ("features=logmel +augment/waveform=shift", ["electronics", "shift"]),
        ("features=stack193 balance=smote", []),
        ("features.time_average=true", []),
        ("features=mfcc +augment/waveform=shift", ["shift"]),
        ("features=mfcc augment=steady", ["electronics"]),
    ],
)
def test_the_recipes_noise_gives_way_to_a_slow_front_end(command, transforms):
    assert sorted(composed(command)["augment"]["waveform"]) == transforms
