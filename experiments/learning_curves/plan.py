"""The runs behind experiments/results/learning_curves.md."""

from dataclasses import dataclass

SHARED = ("seed=11", "split.folds=3", "trainer.workers=1")  # settings were chosen with seed 0
SIZES = (10, 20, 40, None)  # training patients; None is all
SCRATCH, WHOLE = ARMS = "from scratch", "fine-tuned"
# builtin:lungs has heard KAUH, so this is its recipe on SPRSound and ICBHI alone.
LUNG_ENCODER = (
    *("experiment=ready_lungs", "dataset.corpora=[sprsound,icbhi]", "split.train_patients=12"),
    *("model.members=1", "trainer.max_epochs=12"),
)
HEART_ENCODER = "builtin:heart@1"  # CirCor alone


@dataclass(frozen=True)
class Curve:
    dataset: str
    title: str
    metric: str
    organ: str
    least_windows: int  # gives the preset from scratch at least the 2,400 windows that fine-tuning gets
    head: tuple[str, ...] = ()

    def overrides(self, arm: str, patients: int | None, encoder: str) -> list[str]:
        limit = f"split.train_patients={patients or 'null'}"
        if arm == SCRATCH:
            floor = f"++trainer.least_windows={self.least_windows}"
            return [f"experiment=best_{self.dataset}", "model.members=1", floor, limit, *SHARED]
        return [f"dataset={self.dataset}", f"init={encoder}", *self.head, limit, *SHARED]


CURVES = (
    Curve("kauh", "KAUH, asthma or COPD", "auroc", "lungs", 343),
    Curve("pascal", "PASCAL, heart sounds", "accuracy", "heart", 160),
    Curve("respiratory_tr", "TR, COPD grade", "auroc", "lungs", 240, ("model.ordinal=true",)),
)
