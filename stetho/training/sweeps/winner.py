"""Trains the best trial on the searched patients, and scores it on the locked ones."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from stetho.data.cache import FeatureCache
from stetho.data.examples import load_examples
from stetho.data.folds import Fold, folds_fingerprint
from stetho.data.tasks import TaskData
from stetho.edge.files import value_digest, write_text
from stetho.evaluation.metrics import METRICS
from stetho.evaluation.run_info import RunInfo
from stetho.models.classifier import Classifier
from stetho.registry.tracking import TrackedRun
from stetho.training._ancestry import fair_folds, with_ancestry
from stetho.training._fragility import disturb_fold, write_fragility
from stetho.training._jobs import finish_jobs
from stetho.training._uncut import score_uncut, write_uncut
from stetho.training.class_target import Tested
from stetho.training.compose import flatten
from stetho.training.cross_validation import CrossValidation, FoldResult
from stetho.training.fit import answer_examples
from stetho.training.run import describe_run, say, write_results
from stetho.training.run_folder import RunFolder
from stetho.training.settings import RunSettings
from stetho.training.tables import write_baselines, write_predictions, write_validation
from stetho.training.targets import target_for
from stetho.training.tuned_on import tuning_of


def _notes(sweep: Mapping[str, Any]) -> list[str]:
    notes = [
        f"This is the best of {sweep['trials']} trials of the sweep {sweep['study']}. Its cross-validated "
        f"{METRICS[sweep['metric']]} on the {sweep['searched_patients']} searched patients, "
        f"{sweep['cross_validation']:.3f}, is biased upward by that choice. The figures of this run are from "
        f"{sweep['locked_patients']} locked patients that no trial saw."
    ]
    if sweep["look"] > 1:
        notes.append(
            f"This is look {sweep['look']} at the locked patients: a winner had been scored on them before. "
            "Choosing between looks by these figures would bias them too."
        )
    if sweep.get("unknown_code"):
        notes.append(sweep["unknown_code"])
    return notes


def _describe(
    search: CrossValidation, data: TaskData, fold: Fold, sweep: Mapping[str, Any], tuned_on: list[Any]
) -> RunInfo:
    info = describe_run(search)
    winner = [sweep["study"], sweep["trial"]]
    fingerprints = {"data_fingerprint": data.fingerprint(), "folds_fingerprint": folds_fingerprint([fold])}
    return replace(
        info,
        protocol="Trained on the patients of a sweep, and tested on others locked away before it began.",
        notes=info.notes + _notes(sweep),
        left_out=None,
        tuning=tuning_of(tuned_on, data, fold.test),
        settings={**info.settings, "sweep": sweep["study"], "winner": f"trial {sweep['trial']}"},
        provenance={
            **info.provenance,
            **fingerprints,
            "identity": value_digest([info.provenance["identity"], fingerprints, winner])[:16],
            "sweep": dict(sweep),
            "fold_names": [fold.name],
        },
    )


def _write_locked(
    path: Path,
    classifier: Classifier,
    search: CrossValidation,
    results: list[FoldResult],
    data: TaskData,
    locked: np.ndarray,
) -> None:
    """The tables of the locked patients. Any rule that they are judged by comes from the searched ones."""
    settings, audio = search.settings, search.settings.audio_spec()
    cache, target = FeatureCache(audio, settings.features), target_for(settings.task, data, audio)
    answers = answer_examples(classifier, load_examples(data.subset(locked), cache, False))
    scores = np.stack([answer.probabilities for answer in answers])
    write_predictions(path, data.items, data.classes, [locked], [scores])
    rows, details = [fold.test for fold in search.folds], [result.details for result in results]
    rule = search.target.fit_rule(Tested.of(search.data.items, rows, details))
    fold = Fold("locked", np.setdiff1d(np.arange(len(data.items)), locked), locked[:0], locked)
    disturbed = disturb_fold(classifier, cache, settings, data.items, [fold], 0, len(search.folds) - 1)
    tested = Tested.of(data.items, [locked], [target.details(answers) | disturbed])
    target.write_tables(path, tested, rule)
    write_fragility(path, tested, target.answers)
    if data.unit == "event":
        write_uncut(path, tested.items, data.classes, score_uncut(classifier, cache, tested.items))


def score_winner(
    config: Mapping[str, Any],
    data: TaskData,
    sides: tuple[np.ndarray, np.ndarray],
    sweep: Mapping[str, Any],
    path: Path,
    before_look: Callable[[], None] = lambda: None,
) -> None:
    """Write a run folder whose predictions are the locked patients' alone, unless `path` holds it already.

    Whatever reads a run, from the report to the registry's gates, then sees the fair figure. `sweep` is
    the account of the search that goes into the run's provenance.
    """
    searched, locked = sides
    settings = RunSettings.from_config(config)
    config = {**config, "features": settings.features}  # with an encoder's revision
    search = CrossValidation(settings, data.subset(searched))
    out_of_fold = searched[np.concatenate([fold.test for fold in search.folds])]
    fold = Fold("locked patients", searched, out_of_fold, locked)
    (fold,) = fair_folds(settings, data, [fold])
    locked = fold.test
    info = _describe(search, data, fold, sweep, config.get("tuned_on", []))
    info = with_ancestry(info, settings, data, locked)
    folder = RunFolder(path, info.provenance["identity"])
    with folder.claim(settings.overwrite):
        if folder.finished:
            say(f"Trial {sweep['trial']} has been scored on the locked patients already, and is not again")
            return
        say(f"Training trial {sweep['trial']} on all searched patients, to score it on the locked ones")
        write_text(path / "config.yaml", yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True))
        experiment = settings.tracking.experiment or f"{info.dataset}/{info.task}"
        with TrackedRun.start(info, experiment, flatten(config), resume=folder.tracked_run()) as tracked:
            folder.remember_tracked_run(tracked.run_id)
            # Trials keep no predictions, and the threshold and the number of epochs come from these.
            results, classifier = finish_jobs(search, folder, final=True)
            classifier = classifier or search.fit_final(results)
            before_look()
            _write_locked(path, classifier, search, results, data, locked)
            validation = np.concatenate([result.test for result in results])
            write_validation(path, data.items, data.classes, [fold], [validation])
            write_baselines(path, data.items, data.classes, [fold])
            info = replace(
                info,
                curves=[result.curve for result in results],
                provenance={**info.provenance, "mlflow_run": tracked.run_id},
            )
            metrics = write_results(path, info, settings, search.data, classifier)
            account = {**sweep, "locked": {end: metrics["headline"][end] for end in ("value", "low", "high")}}
            replace(info, provenance={**info.provenance, "sweep": account}).save(path)
            tracked.log_results(path, metrics)
        folder.finish()
