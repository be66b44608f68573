"""Turns a finished run into a ready model's folder."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version as package_version
from pathlib import Path

import numpy as np

from experiments.ready.card import render_card
from experiments.ready.checks import CORPORA, checks_for
from experiments.ready.event_rule import lung_event_rule
from experiments.ready.sources import corpora_of, require_known_terms
from stetho.data.tasks import evenly_spread
from stetho.edge.bundle import FLOAT_FILE, STEPS_BEFORE_GRAPH, Bundle
from stetho.edge.errors import StethoError
from stetho.edge.files import file_digest, swapped_folder, write_text
from stetho.edge.manifest import Manifest, checksums_of
from stetho.edge.spec import ModelSpec
from stetho.evaluation.tables import ITEMS_FILE, read_table
from stetho.export.parity import FLOAT_DIFFERENCE
from stetho.export.pi.convert import convert_front_end, convert_network
from stetho.export.pi.graph import whole_model
from stetho.export.pi.steps import split_steps
from stetho.export.recordings import Recordings, RunRecordings
from stetho.models.trained import TrainedModel
from stetho.registry.locate import locate_weights
from stetho.registry.manifests import CARD_FILE
from stetho.registry.ready import ReadyModel, ready_models
from stetho.runs.config.compose import read_config

MOST_BYTES = 3_000_000
EVENTS = {"lungs": {"wheeze", "crackle"}, "heart": {"s1", "s2", "murmur"}}
# What an examination asks for. The corpora have their own codes for these.
SITES = {
    "lungs": [
        f"{face} {side}" for face in ("Anterior", "Lateral", "Posterior") for side in ("left", "right")
    ],
    "heart": ["Aortic", "Pulmonary", "Tricuspid", "Mitral"],
}
_WEIGHTS_FILE = "weights.safetensors"
_CHECKED = 200  # recordings


def pack(
    run: Path,
    name: str,
    figures: str,
    also: Sequence[str] = (),
    replace_newest: bool = False,
    checks: bool = True,
) -> ReadyModel:
    """Nothing is written unless every check passes. `also` names corpora that the run's tables do not."""
    source = locate_weights(str(run))[0]
    spec, items = ModelSpec.load(source), read_table(source.parent / ITEMS_FILE)
    named = [*corpora_of(read_config(source.parent / "config.yaml")), *CORPORA[name] * checks, *also]
    corpora = sorted({*items["corpus"], *spec.trained_on.get("id_spaces", ()), *named})
    require_known_terms(corpora)
    if not (spec.event_rule and EVENTS[name] <= set(spec.findings)):
        raise StethoError(
            f"builtin:{name} marks {', '.join(sorted(EVENTS[name]))} in time, and the model in {run} does "
            f"not. Give a run of experiment=ready_{name}."
        )
    digest = file_digest(source / _WEIGHTS_FILE)
    ready = _version_for(name, digest, replace_newest)
    model = TrainedModel.load(source)
    sound_checks = checks_for(name, model) if checks else []
    spec = replace(spec, name=str(ready), sites=SITES[name], sound_checks=sound_checks)
    if name == "lungs":
        spec = replace(spec, event_rule=lung_event_rule(source.parent))
    graph = whole_model(
        spec, str(ready), convert_front_end(model), convert_network(model)
    ).SerializeToString()
    recordings = RunRecordings.load(source.parent, spec.classes).parity
    parity = _require_parity(model, Bundle(spec, str(ready), graph), recordings)
    details = {
        "stetho": package_version("stetho"),
        "runs": FLOAT_FILE,
        STEPS_BEFORE_GRAPH: split_steps(spec.audio.preprocess)[0],
    }
    with swapped_folder(ready.folder) as folder:
        spec.save(folder)
        shutil.copyfile(source / _WEIGHTS_FILE, folder / _WEIGHTS_FILE)
        (folder / FLOAT_FILE).write_bytes(graph)
        write_text(folder / CARD_FILE, render_card(ready, source.parent, spec, corpora, figures))
        measured = parity | {"model_bytes": len(graph)}
        Manifest("pi", str(ready), digest, measured, details, checksums_of(folder)).save(folder)
        _require_size(folder)
    return ready


def _version_for(name: str, digest: str, replace_newest: bool) -> ReadyModel:
    """Other weights get another version, so that a result that names one stays true."""
    shipped = [model for model in ready_models() if model.name == name]
    for model in shipped:
        if Manifest.load(model.folder).weights_digest == digest:
            return model
    newest = shipped[-1].version if shipped else 0
    return ReadyModel(name, newest if shipped and replace_newest else newest + 1)


def _require_parity(model: TrainedModel, bundle: Bundle, recordings: Recordings) -> dict[str, float]:
    rows = evenly_spread(len(recordings), _CHECKED)
    sounds = Recordings(recordings.items.iloc[rows], recordings.labels[rows]).sounds("Checking")
    gaps = [abs(model.answer(*own).along_time - bundle.answer(*own).along_time).max() for own in sounds]
    if not (worst := float(np.max(gaps))) <= FLOAT_DIFFERENCE:
        raise StethoError(
            f"The ONNX graph's probabilities differ from torch's by up to {worst:.2g} on {len(rows)} "
            f"recordings, and {FLOAT_DIFFERENCE:g} is allowed. A model does this when it reads bands that "
            "hold only rounding noise: lower features.fmax or raise features.floor_db, and train again."
        )
    return {"parity_items": len(rows), "float_max_difference": worst}


def _require_size(folder: Path) -> None:
    sizes = {path.name: path.stat().st_size for path in sorted(folder.iterdir())}
    if sum(sizes.values()) > MOST_BYTES:
        parts = ", ".join(f"{name} {size:,}" for name, size in sizes.items())
        raise StethoError(
            f"The model takes {sum(sizes.values()):,} bytes ({parts}), and the limit is {MOST_BYTES:,}. "
            "Train a smaller network."
        )
