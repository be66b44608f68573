"""Sorts another corpus into the classes of a finished model."""

from collections.abc import Sequence

from stetho.corpora.classes import Match, as_normal, describe_classes, match_labels
from stetho.corpora.labels import label_key, means_normal
from stetho.corpora.table import Corpus
from stetho.corpora.understood import describe_rows, printable
from stetho.data._findings import findings_to_score
from stetho.data.settings import TaskSettings
from stetho.data.tasks import TaskData, label_items, table_for
from stetho.edge.errors import StethoError


def in_model_classes(
    corpus: Corpus, task: TaskSettings, classes: list[str], normal: str | None, findings: Sequence[str] = ()
) -> TaskData:
    """A table may also name the classes themselves, and may have another word for the normal one."""
    if findings:
        return TaskData.of_findings(corpus, findings_to_score(corpus, task, findings))
    table = table_for(corpus, task)
    table = table[table["path"] != ""]
    patterns = task.classes and {name: [name, *texts] for name, texts in task.classes.items()}
    matches = match_labels(table["label"].unique(), patterns, task.normal)
    known = {label_key(name): name for name in classes}
    for label, match in matches.items():
        name = None if match.name is None else known.get(label_key(match.name))
        if name is not None:
            matches[label] = Match(name, match.reason)
        elif normal is not None and means_normal(match.name or label):
            matches[label] = as_normal(normal)

    items, notes = label_items(corpus, task, matches)
    inside = items["label"].isin(classes)
    # One class alone still has a recall. But a "normal" among labels of another kind means something else.
    if not inside.any() or (items["label"][inside].eq(normal).all() and inside.sum() < len(table)):
        raise StethoError(
            f"The model knows {', '.join(classes)}, and task {task.name} gives {corpus.name} "
            f"{', '.join(sorted(set(items['label'])))}: too little in common. Choose another task, or "
            "map the labels with task.classes."
        )
    if not inside.all():
        foreign = ", ".join(sorted(set(items["label"][~inside])))
        notes.append(f"Left out, as the model has no such class: {foreign}.")
    items = items[inside].reset_index(drop=True)
    lines = describe_rows(corpus, items) + describe_classes(classes, normal, matches, normal_is_guessed=False)
    return TaskData(corpus, items, classes, normal, notes, printable(lines))
