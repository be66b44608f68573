"""What the cells of the test's notebook call. Importing it loads no heavy library."""

import doctest
import logging
import os
import random
import signal
import sys
import warnings

import numpy as np

import stetho


def process_state():
    state = {
        "folder": os.getcwd(),  # noqa: PTH109
        "environment": dict(os.environ),
        "random": random.getstate(),
        "numpy": str(np.random.get_state()),
        "warnings": [*warnings.filters, warnings.showwarning],
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "root logger": (logging.root.level, [*logging.root.handlers]),
        "streams": (sys.stdout, sys.stderr),
    }
    if "torch" not in sys.modules:
        return state

    import hydra
    import matplotlib
    import mlflow
    import torch
    from hydra.core.global_hydra import GlobalHydra
    from omegaconf import OmegaConf

    loggers = ("mlflow", "mlflow.utils.environment", "alembic", "lightning.pytorch", "optuna", "torch.onnx")
    return state | {
        "levels": [logging.getLogger(name).level for name in loggers],
        "torch": (torch.get_rng_state().tolist(), torch.get_num_threads(), torch.get_default_dtype()),
        "torch's modes": (torch.is_grad_enabled(), torch.are_deterministic_algorithms_enabled()),
        "hydra": (GlobalHydra.instance().hydra, hydra.version.getbase()),
        "resolver": OmegaConf.has_resolver("now") and OmegaConf.create({"at": "${now:%Y}"}).at,
        "mlflow": (mlflow.get_tracking_uri(), mlflow.active_run(), mlflow.get_active_model_id()),
        "matplotlib": dict(dict.items(matplotlib.rcParams)),
    }


def changes_since(before):
    now = process_state()
    return {name: (value, now[name]) for name, value in before.items() if value != now[name]}


def run_examples(names):
    """Every public name has an example, and each gives what it shows."""
    documented = [getattr(stetho, name) for name in stetho.__all__ if name != "StethoError"]
    runner = doctest.DocTestRunner()
    for thing in (*documented, stetho.Model.predict, stetho.Model.predict_patient, stetho.Run.upload):
        example = doctest.DocTestParser().get_doctest(thing.__doc__, dict(names), thing.__name__, None, 0)
        report = []
        failed, tried = runner.run(example, out=report.append)
        assert tried and not failed, (thing.__name__, "".join(report))
