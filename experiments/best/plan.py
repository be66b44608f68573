"""The runs behind the pages best, examinations, detectors and defaults of experiments/results."""

from dataclasses import dataclass

SEEDS = (11, 12, 13)  # tuning used 0, 1 and 2
LOCKED_SHARE, LOCK_SEED = 0.2, 0
HELD_BACK = (
    "split.validation_share=0.1"  # the runs of best.md train on a tenth fewer patients than the presets
)


@dataclass(frozen=True)
class Row:
    name: str
    overrides: tuple[str, ...]
    seeds: tuple[int, ...] = SEEDS[:1]
    keeps_model: bool = False  # the first seed then trains the final model too, and is timed


def _preset(name: str, *overrides: str, seeds: tuple[int, ...] = SEEDS) -> Row:
    return Row(name, (f"experiment={name}", *overrides), seeds, keeps_model=True)


BEST = [_preset(f"best_{name}", HELD_BACK) for name in ("kauh", "sprsound", "pascal")]
OTHER_TASKS = [
    Row(
        f"sprsound_{task}{ending}",
        ("experiment=best_sprsound", HELD_BACK, f"task={task}", "trainer.max_epochs=10", *more),
    )
    for task in ("events", "records_ternary", "records")
    for ending, more in (("", ()), ("_unweighted", ("balance=none",)))
]
ON_ICBHI = Row(
    "icbhi", ("experiment=best_kauh", HELD_BACK, "dataset=icbhi", "task=obstructive"), keeps_model=True
)
JOINED = [_preset(name) for name in ("best_circor", "best_respiratory_tr")]
OUTCOME = Row("circor_outcome", ("experiment=best_circor", "task=outcome", "trainer.max_epochs=6"))
DETECTORS = [_preset(name, seeds=SEEDS[:1]) for name in ("detect_lungs", "detect_heart")]
BY_ITEM = [*BEST, *OTHER_TASKS, ON_ICBHI]
ROWS = [*BY_ITEM, *JOINED, OUTCOME, *DETECTORS]

NETWORKS = ("cnn", "lstm", "bilstm", "cnn_lstm", "cnn_blstm")


def _with_defaults(dataset: str, network: str) -> Row:
    """The large corpora get one seed; and three folds, but for the network that is set beside the presets."""
    is_large = dataset in ("sprsound", "circor")
    folds = ("split.folds=3",) if is_large and network != "cnn_blstm" else ()
    overrides = (f"dataset={dataset}", f"model={network}", *folds)
    return Row(f"{dataset}_{network}", overrides, SEEDS[:1] if is_large else SEEDS)


DEFAULTS = {
    dataset: [_with_defaults(dataset, network) for network in NETWORKS]
    for dataset in ("demo", "kauh", "sprsound", "circor")
}

# name -> the row whose model is scored, and the corpus that it has never heard
TRANSFERS = {"kauh_to_icbhi": (BEST[0], "icbhi"), "icbhi_to_kauh": (ON_ICBHI, "kauh")}
