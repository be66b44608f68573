"""The runs behind best.md, examinations.md and detectors.md of experiments/results."""

from dataclasses import dataclass

SEEDS = (11, 12, 13)  # tuning used 0, 1 and 2
LOCKED_SHARE, LOCK_SEED = 0.2, 0
GENERAL_RECIPE = ("features=logmel_relative", "model=resnet", "trainer=fixed")  # that of dataset=custom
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
TINY = [_preset(f"tiny_{name}", HELD_BACK) for name in ("kauh", "sprsound", "pascal")]
OTHER_TASKS = [
    Row(
        f"sprsound_{task}{ending}",
        ("experiment=best_sprsound", HELD_BACK, f"task={task}", "trainer.max_epochs=10", *more),
    )
    for task in ("events", "records_ternary", "records")
    for ending, more in (("", ()), ("_unweighted", ("balance=none",)))
]
RECIPES = [
    Row(f"{recipe}_{dataset}", (f"dataset={dataset}", *overrides))
    for dataset in ("kauh", "pascal")
    for recipe, overrides in (("general", (*GENERAL_RECIPE, "split.validation_share=0.15")), ("plain", ()))
]
ON_ICBHI = Row(
    "icbhi", ("experiment=best_kauh", HELD_BACK, "dataset=icbhi", "task=obstructive"), keeps_model=True
)
JOINED = [_preset(name) for name in ("best_circor", "tiny_circor", "best_respiratory_tr")]
OUTCOME = Row("circor_outcome", ("experiment=best_circor", "task=outcome", "trainer.max_epochs=6"))
DETECTORS = [_preset(name, seeds=SEEDS[:1]) for name in ("detect_lungs", "detect_heart")]
BY_ITEM = [*BEST, *TINY, *OTHER_TASKS, ON_ICBHI, *RECIPES]
ROWS = [*BY_ITEM, *JOINED, OUTCOME, *DETECTORS]

# name -> the row whose model is scored, and the corpus that it has never heard
TRANSFERS = {"kauh_to_icbhi": (BEST[0], "icbhi"), "icbhi_to_kauh": (ON_ICBHI, "kauh")}
