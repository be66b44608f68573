"""Reads the items of a run's task. It imports no torch."""

from stetho.data.tasks import TaskData, load_task
from stetho.training.datasets import read_dataset
from stetho.training.settings import RunSettings


def load_data(settings: RunSettings) -> TaskData:
    folds = settings.split.folds if settings.split.method in ("patients", "published") else 2
    return load_task(read_dataset(settings.dataset), settings.task, folds)
