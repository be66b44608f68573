"""Lists of a folder's files with their checksums: checksums.json for a model, bundle.json for a bundle."""

import json
from pathlib import Path, PureWindowsPath

from stetho.edge.errors import StethoError
from stetho.edge.files import file_digest, value_digest, write_json
from stetho.edge.manifest import MANIFEST_FILE as BUNDLE_MANIFEST
from stetho.edge.manifest import bundle_files, checksums_of
from stetho.evaluation.run_info import RUN_CONTENTS, RUN_FILE, RunInfo

MODEL_MANIFEST = "checksums.json"
CARD_FILE = "model_card.md"
_FORMAT_VERSION = 1
_TABLES = [name for name in RUN_CONTENTS if name.endswith(".csv")]


def run_digest(run: Path) -> str:
    """The same for a run, its copies, a version pulled from it, and a repeat that ends in the same model."""
    names = [name for name in bundle_files(run) if name.startswith("model/") or name in _TABLES]
    RunInfo.load(run)  # refuses a damaged one
    # As stored, so that a field which later releases add does not part an old run from its version.
    described = json.loads((run / RUN_FILE).read_bytes())
    described |= {"name": "", "settings": {}, "provenance": {}, "curves": []}
    del described["format_version"]
    return value_digest([described, {name: file_digest(run / name) for name in names}])


def write_manifest(folder: Path) -> None:
    write_json(
        folder / MODEL_MANIFEST, {"format_version": _FORMAT_VERSION, "checksums": checksums_of(folder)}
    )


def listed_files(manifest: Path) -> dict[str, str]:
    try:
        files = dict(json.loads(manifest.read_bytes())["checksums"])
    except (ValueError, KeyError, TypeError) as error:
        raise StethoError(
            f"{manifest} is damaged, or stetho did not write it. Delete its folder, or give another."
        ) from error
    for name in files:
        # Windows' rules know both kinds of slash, and drives.
        if (path := PureWindowsPath(name)).anchor or ".." in path.parts:
            raise StethoError(f"{manifest} lists {name}, which is outside its folder. Do not use this model.")
    return files


def first_fault(folder: Path, manifest: str, checksum: str) -> str | None:
    """What is wrong with a folder whose manifest should have this checksum, or None."""

    def fault(files: dict[str, str]) -> str | None:
        for name, wanted in files.items():
            if not (folder / name).is_file():
                return f"{name} is missing"
            if file_digest(folder / name) != wanted:
                return f"{name} does not match its checksum"
        return None

    return fault({manifest: checksum}) or fault(listed_files(folder / manifest))


def check_pull_destination(folder: Path) -> None:
    """Refuse a folder that holds anything but a pulled model or a bundle: replacing it would lose that."""
    manifest = next((name for name in (BUNDLE_MANIFEST, MODEL_MANIFEST) if (folder / name).is_file()), None)
    known = {manifest, *listed_files(folder / manifest)} if manifest else set()
    if others := [name for name in bundle_files(folder) if name not in known]:
        what = "holds more than a model" if manifest else "is not a pulled model or a bundle"
        more = f" and {len(others) - 1} more" * (len(others) > 1)
        raise StethoError(
            f"{folder} {what}, and replacing it would delete {others[0]}{more}. "
            "Move that out, or give another folder."
        )
