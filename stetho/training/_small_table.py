"""The advice for a table of few patients. experiments/results/learning_curves.md is its evidence."""

from stetho.corpora.patient_ids import OWN_TABLES
from stetho.data.tasks import TaskData
from stetho.training.settings import RunSettings

_FEW_PATIENTS = 80


def small_table_hints(settings: RunSettings, data: TaskData) -> list[str]:
    patients = data.items["patient"].nunique()
    if settings.init or data.corpus.name != OWN_TABLES or patients > _FEW_PATIENTS:
        return []
    return [
        f"Hint: with {patients} patients, starting from a ready model may score higher. Try it again with "
        "init=builtin:lungs or init=builtin:heart, and rank the two runs with `stetho compare`."
    ]
