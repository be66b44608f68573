"""The specification of a run's final model, and the record of whom it was trained on."""

import pandas as pd

from stetho.corpora.patient_ids import CHECKSUM_LENGTH, id_key, ids_of, patient_checksum
from stetho.data.tasks import TaskData
from stetho.edge.spec import ModelSpec, OperatingPoint
from stetho.evaluation.run_info import RunInfo
from stetho.training._ancestry import with_ancestors
from stetho.training._remembered import sound_profile
from stetho.training.settings import RunSettings

_USUAL_SHARE, _MOST_SITES = 0.1, 16


def identities(items: pd.DataFrame) -> dict[str, pd.Series]:
    """Per item, short checksums of its patient and its sound: the same alone or in a pool of corpora."""
    patients = [patient_checksum(space, id_key(patient)) for space, patient in ids_of(items)]
    return {
        "patients": pd.Series(patients, items.index),
        "sounds": items["fingerprint"].str[:CHECKSUM_LENGTH],
    }


def _sites(items: pd.DataFrame) -> list[str]:
    """The usual ones, commonest first."""
    patients = items[items["site"] != ""].groupby("site")["patient"].nunique()
    usual = patients[patients >= _USUAL_SHARE * patients.max()]
    return usual.sort_values(ascending=False, kind="stable").index[:_MOST_SITES].tolist()


def model_spec(settings: RunSettings, data: TaskData, info: RunInfo, threshold: float | None) -> ModelSpec:
    wanted = settings.operating_point.sensitivity
    trained_on = {kind: sorted(set(values)) for kind, values in identities(data.items).items()}
    trained_on["id_spaces"] = sorted({space for space, _ in ids_of(data.items)})
    return ModelSpec(
        name=f"{info.dataset} {info.task} {info.name}",
        classes=data.classes,
        audio=settings.audio_spec(),
        features=settings.features,
        network=settings.model,
        normal_class=data.normal_class,
        operating_point=None if threshold is None else OperatingPoint(threshold, wanted),
        unit=info.unit,
        synthetic=info.synthetic,
        leaky=info.leaky,
        sound_profile=sound_profile(data),
        task=settings.task.model_dump(),
        sites=_sites(data.items),
        trained_on=with_ancestors(trained_on, settings),
    )
