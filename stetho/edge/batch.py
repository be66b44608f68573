"""Classifies files and prints the answers, for `stetho predict` and for a bundle on its own."""

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from .decode import decode
from .errors import StethoError
from .label_tracks import track_paths, write_track
from .predictor import JoinedPrediction, Prediction, Predictor

_FIELDS = ("label", "probabilities", "warnings", "operating_point")
_TIMES_SHOWN = 5


def predict_files(
    model: Predictor,
    files: Sequence[str],
    as_json: bool,
    patient: bool = False,
    tracks: Mapping[str, Path] | None = None,
) -> int:
    """Returns the exit code: 1 if any file was unreadable, though the others are still classified.

    With `patient` the files are one examination, which gets no answer unless all of them can be read.
    `tracks` names a folder for "audacity", "raven" or both, into which each file's events are written.
    """
    if tracks and model.spec.event_rule is None:
        raise StethoError(
            f"This model finds no events, so there is nothing for --{next(iter(tracks))} to write. "
            "Use a detector, such as one from experiment=detect_lungs."
        )
    track_files = {form: track_paths(files, folder, form) for form, folder in (tracks or {}).items()}
    if model.spec.synthetic:
        _note("this model was trained on synthetic sound and knows no real patient.")
    if model.spec.leaky:
        _note("this model comes from a leaky run, whose figures flatter it.")
    if patient and model.spec.join is None:
        _note("this model was scored on single recordings (task.join), so no figure describes their mean.")
    if model.spec.join and not patient:
        _note("this model's headline is for a whole examination. Add --patient to join a patient's files.")
    predictions = []
    for at, file in enumerate(files):
        try:
            audio = decode(Path(file))
            prediction = model.predict(audio.samples, audio.rate)
        except StethoError as error:
            print(f"Error: {error}", file=sys.stderr)
            continue
        for form, paths in track_files.items():
            write_track(paths[at], form, prediction.events or [], file, audio.rate / 2)
        predictions.append(replace(prediction, window_probabilities=prediction.window_probabilities[:0]))
        if not patient:
            print(json.dumps(_record(file, prediction)) if as_json else _text(file, prediction), flush=True)
    if len(predictions) < len(files):
        if patient:
            print("Error: There is no answer for the patient. Mend or leave out that file.", file=sys.stderr)
        return 1
    if patient:
        joined = model.join(predictions)
        print(json.dumps(_joined_record(files, joined)) if as_json else _joined_text(files, joined))
    return 0


def _note(text: str) -> None:
    print(f"Note: {text}", file=sys.stderr)


def _record(file: str, prediction: Prediction) -> dict[str, Any]:
    record = {"file": file, **{name: getattr(prediction, name) for name in _FIELDS}}
    if prediction.findings is not None:
        record |= {"findings": prediction.findings, "events": list(map(asdict, prediction.events or ()))}
    return record | {name: value for name in ("heart_rate", "notes") if (value := getattr(prediction, name))}


def _joined_record(files: Sequence[str], joined: JoinedPrediction) -> dict[str, Any]:
    return {
        "files": list(files),
        **{name: getattr(joined, name) for name in (*_FIELDS, "rule", "scored")},
        "decided_by": None if joined.decided_by is None else files[joined.decided_by],
        "recordings": list(map(_record, files, joined.recordings)),
    }


def _shares(prediction: Prediction | JoinedPrediction) -> str:
    ranked = sorted(prediction.probabilities.items(), key=lambda pair: -pair[1])
    return ", ".join(f"{name} {p:.2f}" for name, p in ranked)


def _text(title: str, prediction: Prediction | JoinedPrediction) -> str:
    answer = "record again" if prediction.warnings else prediction.label
    lines = [f"{title}: {answer} ({_shares(prediction)})"]
    lines += [f"  warning: {warning}" for warning in prediction.warnings]
    if (point := prediction.operating_point) and not prediction.warnings:
        verdict = "flagged" if point["flagged"] else "not flagged"
        lines.append(
            f"  {verdict}: {point['score']:.2f} not normal, against a threshold of {point['threshold']:.2f}"
        )
    if isinstance(prediction, Prediction):
        lines += [] if prediction.warnings else _finding_lines(prediction)
        lines += [f"  note: {note}" for note in prediction.notes]
    return "\n".join(lines)


def _finding_lines(prediction: Prediction) -> list[str]:
    lines = []
    for name, probability in (prediction.findings or {}).items():
        line = f"  {name} {probability:.2f}"
        if prediction.events is not None:
            times = [
                f"{event.start:.2f}-{event.end:.2f}" for event in prediction.events if event.label == name
            ]
            more = f" and {len(times) - _TIMES_SHOWN} more" * (len(times) > _TIMES_SHOWN)
            line += f": at {', '.join(times[:_TIMES_SHOWN])} s{more}" if times else ": no events"
        lines.append(line)
    if prediction.heart_rate:
        lines.append(f"  heart rate: {prediction.heart_rate:.0f} beats a minute")
    return lines


def _joined_text(files: Sequence[str], joined: JoinedPrediction) -> str:
    lines = [
        _text(f"Patient, by the {joined.rule} of {len(files)} recording{'s' * (len(files) > 1)}", joined)
    ]
    for at, (file, own) in enumerate(zip(files, joined.recordings, strict=True)):
        lines.append(f"  {at + 1}. {file}: {_shares(own)}{'  <- decided' * (at == joined.decided_by)}")
    return "\n".join(lines)
