#!/usr/bin/env python3
"""Puts a registered version, or its bundle for a device, into a folder: verified, and in one step.

It does what `stetho registry pull` does, with nothing installed but mlflow-skinny:

    MLFLOW_TRACKING_URI=http://HOST:5000 python deploy.py models:/NAME@champion --target pi --out DIR
"""

import argparse
import ctypes
import hashlib
import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "3")

from mlflow import MlflowClient
from mlflow.artifacts import download_artifacts
from mlflow.exceptions import MlflowException

MANIFESTS = ("bundle.json", "checksums.json")
LITTER = {"__pycache__", ".DS_Store", "Thumbs.db"}


def find(reference: str, target: str | None) -> tuple[str, dict]:
    """The version's own name, and where its files are with the checksum of their list."""
    if not (parts := re.fullmatch(r"models:/([^/@]+)([/@])([\w-]+)", reference)):
        raise ValueError(f"{reference} is not models:/NAME@ALIAS or models:/NAME/VERSION")
    name, mark, which = parts.groups()
    client = MlflowClient()
    version = (client.get_model_version_by_alias if mark == "@" else client.get_model_version)(name, which)
    label, tag = f"models:/{name}/{version.version}", f"stetho.bundle.{target}" if target else "stetho.model"
    if tag not in version.tags:
        raise ValueError(f"{label} has no {tag}: `stetho {'export' if target else 'registry add'}` stores it")
    if (stored := json.loads(version.tags[tag]))["format_version"] != 1:
        raise ValueError(f"{label} needs a newer copy of this script")
    return label, stored


def listed(folder: Path, manifest: str) -> dict[str, str]:
    return json.loads((folder / manifest).read_bytes())["checksums"]


def first_damaged(folder: Path, manifest: str, checksum: str) -> str | None:
    def differs(name: str, wanted: str) -> bool:
        path = (folder / name).resolve()
        inside = path.is_relative_to(folder.resolve()) and path.is_file()
        return not inside or hashlib.sha256(path.read_bytes()).hexdigest() != wanted

    if differs(manifest, checksum):
        return manifest
    return next((name for name, wanted in listed(folder, manifest).items() if differs(name, wanted)), None)


def refuse_strangers(out: Path) -> None:
    if out.is_file() or Path.cwd().is_relative_to(out):
        raise ValueError(f"{out} is a file or holds the working folder; give another --out")
    known = {name for one in MANIFESTS if (out / one).is_file() for name in (one, *listed(out, one))}
    for path in (path.relative_to(out) for path in out.rglob("*") if not path.is_dir()):
        if path.as_posix() not in known and LITTER.isdisjoint(path.parts):
            raise ValueError(f"{out / path} is no part of a model, and would be deleted; move it out")


def swap(new: Path, out: Path) -> None:
    """Linux exchanges the two names at once. Elsewhere the folder is missing between two renames."""
    if not out.exists():
        new.rename(out)
        return
    shutil.copymode(out, new)
    exchange = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if exchange is None or exchange(-100, bytes(new), -100, bytes(out), 2):  # AT_FDCWD, RENAME_EXCHANGE
        old = out.rename(new.with_name("old"))
        try:
            new.rename(out)
        except BaseException:
            old.rename(out)
            raise


def deploy(reference: str, target: str | None, out: Path) -> str:
    refuse_strangers(out)
    label, stored = find(reference, target)
    manifest = MANIFESTS[target is None]
    if first_damaged(out, manifest, stored["checksum"]) is None:
        return f"{out} already holds {label}"
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=f".{out.name}.", suffix=".staged") as scratch:
        fetched, new = Path(download_artifacts(stored["uri"], dst_path=f"{scratch}/in")), Path(scratch, "new")
        if damaged := first_damaged(fetched, manifest, stored["checksum"]):
            raise ValueError(f"{damaged} of {label} is missing or does not match its checksum")
        for name in (manifest, *listed(fetched, manifest)):
            (new / name).parent.mkdir(parents=True, exist_ok=True)
            with (new / name).open("wb") as file:
                file.write((fetched / name).read_bytes())
                file.flush()
                os.fsync(file.fileno())  # a device can lose power at any time
            if name.endswith(".sh"):
                (new / name).chmod(0o755)
        swap(new, out)
    return f"{out} now holds {label}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", help="models:/NAME@ALIAS or models:/NAME/VERSION")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--target", choices=("pi", "esp32"), help="its exported bundle for this device")
    arguments = parser.parse_args()
    if (registry := os.environ.get("MLFLOW_REGISTRY_URI", "")).startswith(("http://", "https://")):
        os.environ["MLFLOW_TRACKING_URI"] = (
            registry  # stetho keeps a version's files on its registry's server
        )
    if not os.environ.get("MLFLOW_TRACKING_URI"):
        sys.exit("Error: set MLFLOW_TRACKING_URI to the address of the MLflow server.")
    try:
        print(deploy(arguments.model, arguments.target, arguments.out.expanduser().resolve()))
    except (MlflowException, OSError, ValueError, KeyError) as error:
        reason = re.sub(r"://[^/\s]*@", "://***@", str(error))
        sys.exit(f"Error: {reason}\n{arguments.out} was not changed.")


if __name__ == "__main__":
    main()
