"""Trials and winners are stand-ins here: what is tested is the account that a study keeps of them."""

import copy
import shutil
from functools import cache
from unittest.mock import MagicMock

import optuna
import pytest

from stetho.edge.errors import StethoError
from stetho.evaluation.run_info import RunInfo
from stetho.runs.config import compose
from stetho.runs.config.compose import compose_config
from stetho.sweeps import sweep, worker
from stetho.sweeps.plan import plan_sweep
from stetho.sweeps.same_settings import deciding_values
from tests.sweeps.harness import CHEAP
from tests.sweeps.networks import Linear

_hydra = compose._hydra
_composed = cache(lambda overrides: _hydra(overrides, None))  # Hydra would take most of the time


@pytest.fixture
def run(tmp_path, monkeypatch):
    def score_winner(config, data, sides, account, path, before_look):
        before_look()
        provenance = {"sweep": {**account, "locked": dict.fromkeys(("value", "low", "high"), 0.5)}}
        info = RunInfo("name", "demo", "labels", data.classes, None, "recording", "auroc", "protocol")
        info.provenance.update(provenance, mlflow_run="none")
        info.save(path)

    def run(*more):
        own = f"sweep.storage={run.storage}", f"output_dir={tmp_path / 'out'}", "sweep.name=one"
        return "\n".join(sweep.run_sweep(plan_sweep([*CHEAP, *own, "sweep.trials=1", *more])).summary)

    run.storage = f"sqlite:///{tmp_path}/optuna.db"
    monkeypatch.setattr(worker.Worker, "run_fold", lambda *_: worker.Progress(0.6, 9, 0.0))
    monkeypatch.setattr(sweep, "score_winner", score_winner)
    monkeypatch.setattr(compose, "_hydra", lambda overrides, _: copy.deepcopy(_composed(tuple(overrides))))
    monkeypatch.setattr(sweep, "TrackedSweep", MagicMock())
    monkeypatch.setattr(sweep, "write_plots", lambda *_: [])
    return run


def test_every_way_to_look_again_is_counted(run, tmp_path):
    assert "look" not in run() + run()
    assert "look 2 at the locked patients, after trial 0 of 1." in run("overwrite=true")
    assert "look 2 " in run()
    shutil.rmtree(tmp_path / "out/winner")
    assert "look 3 " in run()
    assert "look 4 " in run(f"output_dir={tmp_path / 'elsewhere'}")
    assert "look 5 at the locked patients, after trial 0 of the sweep one" in run(
        "sweep.name=two", "overwrite=true"
    )
    assert "look 6 " in run(f"sweep.storage=sqlite:///{tmp_path}/new.db", "overwrite=true")
    assert "look" not in run("sweep.name=others", "dataset.seed=1", "overwrite=true")


def test_a_winner_stopped_before_the_locked_patients_has_not_looked(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sweep, "score_winner", interrupt)
        run()
    assert "look" not in run()


def test_trials_of_other_code_are_not_ranked_together(run, monkeypatch, capsys):
    run()
    with monkeypatch.context() as patch:  # as an edit to a module that the network imports would
        patch.setattr(Linear, "forward", lambda self, features: self.layer(features.amax(dim=2)))
        with pytest.raises(StethoError, match="code has changed since trial 0"):
            run("sweep.trials=2")
        assert "1 trials" in run() and "the code has changed" in capsys.readouterr().err
    assert len(optuna.load_study(study_name="one", storage=run.storage).trials) == 1
    summary = run("sweep.trials=2")
    assert "2 trials" in summary and "unknown" not in summary


def test_an_earlier_releases_code_is_unknown_and_a_change_after_it_is_still_refused(run, monkeypatch):
    def edit(patch):
        patch.setattr(Linear, "forward", lambda self, features: self.layer(features.amax(dim=2)))

    with monkeypatch.context() as patch:
        for module in ("study", "code"):
            patch.setattr(f"stetho.sweeps.{module}.FORMAT_VERSION", 3)
        edit(patch)
        run()
    assert "The code of 1 of these trials is unknown" in run("sweep.trials=2")
    edit(monkeypatch)
    with pytest.raises(StethoError, match="code has changed since trial 1"):
        run("sweep.trials=3")


def test_a_study_of_format_1_goes_on_with_its_own_defaults_and_a_note(run, monkeypatch):
    finish = sweep.Study.finish
    with monkeypatch.context() as patch:
        patch.setattr("stetho.sweeps.study.FORMAT_VERSION", 1)
        patch.setattr(
            sweep.Study,
            "finish",
            lambda *call: finish(*call[:3], {key: call[3][key] for key in call[3].keys() - {"code"}}),
        )
        run("recipe=plain", "split.validation_share=0.1")
    assert "The code of 1 of these trials is unknown" in run("sweep.trials=2")
    trials = optuna.load_study(study_name="one", storage=run.storage).trials
    assert [trial.user_attrs["config"]["split"]["validation_share"] for trial in trials] == [0.1, 0.1]


@pytest.mark.parametrize(("begun_in", "goes_on"), [(2, True), (3, False)])
def test_a_study_from_before_the_general_recipe_goes_on_without_it(run, monkeypatch, begun_in, goes_on):
    with monkeypatch.context() as patch:
        patch.setattr("stetho.sweeps.study.FORMAT_VERSION", begun_in)
        run("recipe=plain")
    if not goes_on:  # that study asked for the plain recipe by name
        with pytest.raises(StethoError, match="other training settings"):
            run("sweep.trials=2")
        return
    run("sweep.trials=2")
    trials = optuna.load_study(study_name="one", storage=run.storage).trials
    assert [trial.user_attrs["config"]["trainer"]["patience"] for trial in trials] == [6, 6]


def test_a_study_of_your_own_table_goes_on_with_the_groups_that_it_left_open():
    command = ["dataset=custom", "trainer.lr=0.1,0.2", "features=mfcc"]
    begun = plan_sweep([*command, "recipe=plain", "model=resnet", "trainer=fixed"])
    plan = plan_sweep(command).as_begun(lambda _: {"format_version": 2, "settings": begun.settings_digest})
    assert deciding_values(plan.base) == deciding_values(begun.base)


def test_a_key_added_later_counts_only_away_from_its_default():
    config = compose_config([])
    task = {key: value for key, value in config["task"].items() if key != "join"}
    without, default, other = (
        deciding_values({**config, "task": task | more}) for more in ({}, {"join": None}, {"join": "max"})
    )
    assert without == default != other


@pytest.mark.parametrize(("version", "earlier"), [(4, []), (3, ["decision_rule=most_probable"])])
def test_a_study_from_before_the_recipes_noise_goes_on_without_it(version, earlier):
    command = ["task.headline=icbhi_score", "trainer.lr=0.1,0.2"]
    begun = plan_sweep([*command, "augment=specaugment", *earlier])
    plan = plan_sweep(command).as_begun(
        lambda _: {"format_version": version, "settings": begun.settings_digest}
    )
    assert deciding_values(plan.base) == deciding_values(begun.base)
