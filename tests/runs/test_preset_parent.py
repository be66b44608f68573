import pytest
import yaml

import stetho as api
from stetho._paths import home
from stetho.edge.errors import StethoError
from stetho.runs.config.compose import compose_config
from stetho.sweeps.plan import plan_sweep
from tests.support import stetho
from tests.training.test_fine_tuning import QUICK, others, table_of

PARENT = """
dataset: {patients: 9, recordings_per_patient: 1, seconds: 4}
split: {folds: 2}
fragility: off
features: {rows: 12}
model: {channels: [4]}
trainer: {max_epochs: 1, workers: 1, final_model: false}
"""


def presets(folder, **texts):
    (folder / "experiment").mkdir()
    for name, text in texts.items():
        (folder / "experiment" / f"{name}.yaml").write_text(f"# @package _global_\n{text}")
    return folder


def parents():
    return sorted(home().glob("parents/*grandmother*"))


def test_a_preset_trains_its_parent_once_and_only_when_it_is_trained_itself(tmp_path):
    own = presets(tmp_path, grandmother=PARENT, child="init: preset:grandmother")
    words = "experiment=child", *table_of(tmp_path / "table.csv", others(7)), *QUICK, "robustness=off"
    shown = yaml.safe_load(stetho("train", "--config-dir", own, *words, "--show").out)
    assert (shown["init"], shown["features"]["rows"], parents()) == ("preset:grandmother", 12, [])

    run = api.train(*words, f"output_dir={tmp_path / 'run'}", config_dir=own)
    (parent,), saved = parents(), yaml.safe_load((run.path / "config.yaml").read_bytes())
    direct = compose_config([*words, f"init={parent}"], own)
    assert all(saved[key] == direct[key] for key in ("init", "init_checksum", "features", "model", "audio"))

    written = (parent / "model/weights.safetensors").stat().st_mtime_ns
    assert plan_sweep([*words, "trainer.lr=0.1,0.2"], own).base["init_checksum"] == saved["init_checksum"]
    assert parents() == [parent] and (parent / "model/weights.safetensors").stat().st_mtime_ns == written


def test_a_parent_that_cannot_be_trained_is_named(tmp_path):
    lost = f"defaults: [override /dataset: kauh]\ndataset: {{path: {tmp_path.as_posix()}/nowhere}}"
    own = presets(tmp_path, hen="init: preset:egg", egg="init: preset:hen", lost=lost)
    with pytest.raises(StethoError, match="starts from itself"):
        compose_config(["experiment=hen"], own)
    with pytest.raises(StethoError, match="absent"):
        compose_config(["init=preset:absent"], own)
    with pytest.raises(StethoError, match=r"Cannot train init=preset:lost\. .*kauh.*init=null"):
        api.train("init=preset:lost", config_dir=own)


def test_the_parent_for_icbhi_hears_none_of_it():
    assert compose_config(["experiment=icbhi_from_parent"])["init"] == "preset:icbhi_parent"
    assert compose_config(["experiment=icbhi_parent"])["dataset"]["corpora"] == ["sprsound", "kauh"]
