"""The one seam for what is predicted.

A kind of target owns its labels, its loss, the step from windows to an answer (edge/answers.py) and the
tables that its metrics are read from. Folds, cache, Lightning, sweeps and export ask it, and do not know
the kind. `ClassTarget` shows what is asked.
"""

from stetho.data.settings import TaskSettings
from stetho.data.tasks import TaskData
from stetho.edge.answers import ANSWERS
from stetho.edge.spec import AudioSpec
from stetho.training.class_target import ClassTarget
from stetho.training.finding_targets import EventTarget, FindingTarget

_TARGETS = {"class": ClassTarget, "findings": FindingTarget, "events": EventTarget}


def target_for(task: TaskSettings, data: TaskData, audio: AudioSpec) -> ClassTarget:
    normal_events = [name for name in data.findings if name in task.normal_events]
    answers = ANSWERS[task.kind](
        data.classes, data.normal_class, data.findings, normal_events, *audio.seconds
    )
    return _TARGETS[task.kind](answers, task, data)
