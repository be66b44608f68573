"""The kinds of model. A new one joins by a line in KINDS."""

import copy
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from unittest.mock import patch

import numpy as np

from stetho import api
from stetho.corpora import demo
from stetho.edge.spec import ModelSpec
from stetho.evaluation.tables import read_table
from stetho.export.pi import convert
from tests.edge.server.harness import serving
from tests.support import SMALL_DEMO, stetho

KINDS = {
    "multi-class": (),
    "multi-class, aggregated": ("task.aggregate=max",),
    "multi-label": ("task=findings",),
    "multi-label, aggregated": ("task=findings", "task.aggregate=mean"),
    "events": ("task=detect",),
    "events, aggregated": ("task=detect", "task.aggregate=max"),
}
_SMALL = (*SMALL_DEMO, "model=cnn", "model.channels=[8]", "features.rows=16", "augment=none")
_QUICK = ("trainer.max_epochs=8", "trainer.batch_size=8", "trainer.lr=0.02", "trainer.workers=1")
_NEW_PATIENTS = {"patients": 9, "recordings_per_patient": 2, "seconds": 7, "seed": 1}
_converted = {}


def output_of(*words):
    outcome = stetho(*words)
    assert outcome.code == 0, outcome.err
    return outcome.out


def _move_thresholds(run):
    """Put a recording's thresholds in the widest gaps between the answers.

    A model this small would otherwise flag everyone, or answer so near a threshold that int8 turns the flag.
    """
    model, spec = api.load(run), ModelSpec.load(run / "model")
    files = read_table(run / "items.csv")["path"], demo.read(**_NEW_PATIENTS).recordings["path"]
    known, new = ([model.predict(file) for file in own] for own in files)

    def gap(value):
        values, within = np.sort([*map(value, known + new)]), [*map(value, new)]
        values = values[(values >= min(within)) & (values <= max(within))]
        return float(values[np.diff(values).argmax() :][:2].mean())

    point = replace(spec.operating_point, threshold=gap(lambda own: own.operating_point["score"]))
    of_findings = {name: gap(lambda own, name=name: own.findings[name]) for name in spec.finding_thresholds}
    replace(spec, operating_point=point, finding_thresholds=of_findings).save(run / "model")


def _to_onnx_once(module, example, name, convert=convert.to_onnx):
    """These models share their front end, and aggregating leaves the network as it is."""
    key = (repr(module), example.shape, *(own.numpy().tobytes() for own in module.state_dict().values()))
    if key not in _converted:
        _converted[key] = convert(module, example, name)
    return copy.deepcopy(_converted[key])


@dataclass
class Subject:
    """A trained model, and what is made from it at its first use."""

    run: Path
    folder: Path  # for what is made
    running: ExitStack = field(default_factory=ExitStack)

    @classmethod
    def trained(cls, overrides, folder):
        output_of("train", *_SMALL, *_QUICK, *overrides, "robustness=off", f"output_dir={folder / 'run'}")
        _move_thresholds(folder / "run")
        return cls(folder / "run", folder)

    @cached_property
    def spec(self):
        return ModelSpec.load(self.run / "model")

    @cached_property
    def evaluation(self):
        """A run on patients that the model never heard."""
        out = self.folder / "evaluation"
        settings = (
            *(f"dataset.{key}={value}" for key, value in _NEW_PATIENTS.items()),
            "robustness=off",
            f"output_dir={out}",
        )
        output_of("evaluate", self.run, "dataset=demo", *settings, "--known-patients", "keep")
        return out

    @cached_property
    def examinations(self):
        """The files of three of them: with the lowest score, the highest, and the sites that differ most."""
        items, table = (read_table(self.evaluation / f"{name}.csv") for name in ("items", "predictions"))
        normal = table.groupby("patient")[f"p_{self.spec.normal_class}"]
        chosen = {normal.min().idxmax(), normal.max().idxmin(), normal.std().idxmax()}
        return [list(items["path"][items["patient"] == patient]) for patient in sorted(chosen)]

    @cached_property
    def version(self):
        output_of("registry", "add", self.run, "--name", self.folder.name)
        return f"models:/{self.folder.name}/1"

    @cached_property
    def bundle(self):
        with patch.object(convert, "to_onnx", _to_onnx_once):
            output_of("export", self.run, "--target", "pi", "--out", self.folder / "bundle")
        return self.folder / "bundle"

    @cached_property
    def server(self):
        """A client of the bedside server, which has the bundle among its models."""
        return self.running.enter_context(serving(self.folder / "server", others=[self.bundle]))
