"""What commit 5684add stored, and the commands that it was given. make.py has the recipe."""

import shutil
import tarfile
from pathlib import Path

import stetho
from stetho.edge.bundle import open_bundle
from stetho.edge.server._app import create_app
from stetho.edge.server._history import History
from stetho.edge.server._model import ModelWatcher
from stetho.edge.server._settings import Settings

ARCHIVE = Path(__file__).resolve().with_name("stored.tar.xz")
WRITTEN_IN = Path("/tmp/stetho-v1")
# Too large to keep twice. Old models' answers depend on it, so it has to stay as it is anyway.
HEART_WEIGHTS = "heart/weights.npz"

PROBES = [f"sounds/s00{number}_1.wav" for number in (1, 2, 3)]
TINY = (
    *("dataset=custom", "dataset.path=sounds/synthetic.csv", "split.folds=2"),
    *("audio.sample_rate=2000", "audio.window_seconds=1", "features=logmel", "features.rows=16"),
    *("model=dscnn", "model.channels=[4,8]", "trainer=fixed"),
)
SWEEP = (
    *("dataset=demo", "dataset.patients=15", "dataset.recordings_per_patient=1", "dataset.seconds=2"),
    *(word for word in TINY if not word.startswith(("model.", "dataset"))),
    *("trainer.max_epochs=1", "trainer.lr=interval(0.001,0.02)", "sweep.name=old", "output_dir=sweep"),
)


def unpack(folder):
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(folder, filter="data")
    for heart in folder.rglob("heart"):
        shutil.copyfile(Path(stetho.__file__).parent / "edge" / HEART_WEIGHTS, heart.parent / HEART_WEIGHTS)
    return folder


def bedside_app(bundle, history):
    return create_app(ModelWatcher(bundle, open_bundle), History(history), Settings())
