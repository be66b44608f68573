"""stetho from Python. The commands call it, and `import stetho` hands out its main names.

Heavy libraries load only when a function needs them, so a bundle predicts without torch.
"""

from stetho.api._data import DataCheck, check_data
from stetho.api._evaluate import evaluate
from stetho.api._export import Export, export
from stetho.api._model import Answer, Model, load
from stetho.api._registry import GatesFailed, Promotion, Registered, promote, register
from stetho.api._run import Run
from stetho.api._state import ENVIRONMENT_DEFAULTS
from stetho.api._sweep import Sweep, sweep
from stetho.api._train import Job, plan_training, train
from stetho.edge.errors import StethoError

__all__ = [
    "ENVIRONMENT_DEFAULTS",
    "Answer",
    "DataCheck",
    "Export",
    "GatesFailed",
    "Job",
    "Model",
    "Promotion",
    "Registered",
    "Run",
    "StethoError",
    "Sweep",
    "check_data",
    "evaluate",
    "export",
    "load",
    "plan_training",
    "promote",
    "register",
    "sweep",
    "train",
]
