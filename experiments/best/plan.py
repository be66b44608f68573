"""The runs behind experiments/results/best.md."""

from dataclasses import dataclass

SEEDS = (11, 12, 13)  # tuning used 0, 1 and 2
LOCKED_SHARE, LOCK_SEED = 0.2, 0
GENERAL_RECIPE = ("features=logmel_relative", "model=resnet", "trainer=fixed")  # that of dataset=custom


@dataclass(frozen=True)
class Row:
    name: str
    overrides: tuple[str, ...]
    seeds: tuple[int, ...] = SEEDS[:1]
    keeps_model: bool = False  # the first seed then trains the final model too, and is timed


def _preset(name: str) -> Row:
    return Row(name, (f"experiment={name}",), SEEDS, keeps_model=True)


BEST = [_preset(f"best_{name}") for name in ("kauh", "respiratory_tr", "sprsound", "pascal")]
TINY = [_preset(f"tiny_{name}") for name in ("kauh", "sprsound", "pascal")]
OTHER_TASKS = [
    Row(
        f"sprsound_{task}{ending}",
        ("experiment=best_sprsound", f"task={task}", "trainer.max_epochs=10", *more),
    )
    for task in ("events", "records_ternary", "records")
    for ending, more in (("", ()), ("_unweighted", ("balance=none",)))
]
RECIPES = [
    Row(f"{recipe}_{dataset}", (f"dataset={dataset}", *overrides))
    for dataset in ("kauh", "pascal")
    for recipe, overrides in (("general", GENERAL_RECIPE), ("plain", ()))
]
ON_ICBHI = Row("icbhi", ("experiment=best_kauh", "dataset=icbhi", "task=obstructive"), keeps_model=True)
ROWS = [*BEST, *TINY, *OTHER_TASKS, ON_ICBHI, *RECIPES]

# name -> the row whose model is scored, and the corpus that it has never heard
TRANSFERS = {"kauh_to_icbhi": (BEST[0], "icbhi"), "icbhi_to_kauh": (ON_ICBHI, "kauh")}
