"""stetho.evaluate"""

from typing import TYPE_CHECKING, Literal

from stetho.api._calls import PathLike, as_overrides, as_reference, contained, one_of, optional_path
from stetho.api._run import Run
from stetho.api._table import Table, table_overrides
from stetho.edge.errors import StethoError

if TYPE_CHECKING:
    from stetho.api._model import AnyModel

_USED = ("dataset", "task", "split", "seed", "output_dir", "overwrite", "tracking", "fragility")


@contained
def evaluate(
    model: "AnyModel",
    *overrides: str,
    table: "Table | None" = None,
    audio_folder: PathLike | None = None,
    known_patients: Literal["refuse", "drop", "keep"] = "refuse",
    config_dir: PathLike | None = None,
) -> Run:
    """Score a finished model on another corpus, without training.

    Args:
        model: A run, a loaded model, a run's or a bundle's folder, "models:/NAME@ALIAS", or a ready model
            such as "builtin:lungs".
        overrides: The corpus, such as "dataset=icbhi", and "task=NAME" if it is not the model's own.
        table: Your own data, as for `train`.
        audio_folder: Where the table's relative file names start, as for `train`.
        known_patients: What to do about patients that the model was trained on: "refuse", "drop" them,
            or "keep" them in a run marked leaky.
        config_dir: A folder of your own options.

    Returns:
        A run with `.metrics` and `.predictions`, and no model of its own.

    Example:
        >>> scored = stetho.evaluate(run, table=new_patients)
        >>> scored.metrics["patients"], scored.metrics["leaky"]
        (9, False)
    """
    from stetho.registry.ready import ready_model
    from stetho.training.compose import compose_config, override_key

    reference = as_reference(model)
    reference = str(ready_model(reference) or reference)  # the run records the version
    policy = one_of(known_patients, "known_patients", ("refuse", "drop", "keep"))
    words = table_overrides(as_overrides(overrides), table, audio_folder)
    config = compose_config(words, optional_path(config_dir, "config_dir"))
    groups = {override_key(word).partition(".")[0] for word in words}
    if groups - set(_USED):
        raise StethoError(
            f"A finished model cannot change its {', '.join(sorted(groups - set(_USED)))}. "
            f"Override only {', '.join(_USED)}."
        )
    if "dataset" not in groups:
        raise StethoError(
            "Name the corpus to score, such as dataset=icbhi or dataset=custom dataset.path=TABLE."
        )

    from stetho.training.transfer import evaluate_model

    return Run(evaluate_model(reference, config, "task" not in groups, policy))
