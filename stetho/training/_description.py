"""What a run records about itself before it trains: its protocol, its identity and its provenance."""

import numpy as np

from stetho.data.folds import folds_fingerprint
from stetho.edge.files import value_digest
from stetho.evaluation.run_info import RunInfo
from stetho.training._ancestry import with_ancestry
from stetho.training.code_fingerprint import code_fingerprint
from stetho.training.cross_validation import CrossValidation
from stetho.training.provenance import git_commit, package_versions
from stetho.training.tuned_on import tuning_of


def _protocol(cross: CrossValidation) -> str:
    split, folds = cross.settings.split, len(cross.folds)
    if split.method == "published":
        shape = (
            f"{folds} random folds" if folds > 1 else f"One random split that tests {split.test_share:.0%}"
        )
        order = ", after augmenting and balancing" if split.copies_first else ""
        return f"{shape} of the items, ignoring patients{order}."
    return {
        "patients": f"{folds} stratified folds with patients kept apart.",
        "official": "The training and test parts that the data comes with.",
        "leave_out": f"Each {split.by} tested in turn, after training on the patients of the others.",
    }[split.method]


def describe_run(study: CrossValidation) -> RunInfo:
    cross = study  # callers may pass it by that name
    settings, data, leakage = cross.settings, cross.data, cross.leakage()
    leaks = settings.split.method == "published" or leakage["patient_in_training"] > 0
    fingerprints = {
        "data_fingerprint": data.fingerprint(),
        "folds_fingerprint": folds_fingerprint(cross.folds),
    }
    code = code_fingerprint(settings, len(data.classes))
    # The baselines read the other columns, so a corrected age makes another run.
    described = data.items.drop(columns=["path", "content"]).to_numpy().tolist()
    choices = settings.main_choices()
    left_out = settings.split.by if settings.split.method == "leave_out" else None
    tested = cross.origins[np.concatenate([fold.test for fold in cross.folds])]
    same_ids = bool(settings.dataset.get("same_ids_same_patients", True))
    apart = data.corpus.patients_known or (left_out is not None and left_out == data.corpus.apart_by)
    info = RunInfo(
        name=settings.name or f"{choices['model']} {choices['features']} seed={settings.seed}",
        dataset=data.corpus.name,
        task=settings.task.name,
        classes=data.classes,
        normal_class=data.normal_class,
        unit=data.unit,
        headline=settings.task.headline,
        protocol=_protocol(cross),
        credit=data.corpus.credit,
        synthetic=data.corpus.synthetic,
        leaky=leaks or not apart,
        leakage=leakage if leaks else None,
        wanted_sensitivity=settings.operating_point.sensitivity,
        notes=data.notes + cross.notes,
        settings={**choices, "parameters": f"{cross.parameters:,}", "seed": str(settings.seed)},
        provenance={
            "identity": value_digest([settings.deciding(), fingerprints, described, code])[:16],
            **fingerprints,
            "code": code,
            "fold_names": [fold.name for fold in cross.folds],
            "git_commit": git_commit(),
            "versions": package_versions(),
        },
        left_out=left_out,
        join=settings.task.join,
        tuning=tuning_of(settings.tuned_on, data, tested, same_ids),
    )
    return with_ancestry(info, settings, data, tested)
