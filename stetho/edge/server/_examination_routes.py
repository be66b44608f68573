"""Routes that start, show, label and delete examinations."""

from typing import Annotated

from fastapi import APIRouter, Query

from ._examinations import Examinations
from ._history import History
from ._model import ModelWatcher
from ._schemas import Examination, ExaminationChanges, Name


def examination_routes(models: ModelWatcher, history: History, examinations: Examinations) -> APIRouter:
    router = APIRouter(prefix="/api/examinations", tags=["examinations"])

    @router.post("", status_code=201)
    def start_examination(details: ExaminationChanges) -> Examination:
        """A recording joins it by being given its id as `examination`, and a `site`."""
        return examinations.one(models.current, examinations.start(models.current, details))

    @router.get("")
    def list_examinations(
        patient: Name | None = None,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
        offset: Annotated[int, Query(ge=0, le=2**31)] = 0,
    ) -> list[Examination]:
        """Newest first."""
        return examinations.latest(models.current, patient, limit, offset)

    @router.get("/{examination}")
    def get_examination(examination: str) -> Examination:
        return examinations.one(models.current, examination)

    @router.patch("/{examination}")
    def change_examination(examination: str, changes: ExaminationChanges) -> Examination:
        examinations.change(examination, changes)
        return examinations.one(models.current, examination)

    @router.delete("/{examination}", status_code=204)
    def delete_examination(examination: str) -> None:
        """Delete it with all its recordings."""
        history.delete(examination=examination)

    return router
