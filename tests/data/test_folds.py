from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stetho.data.folds import folds_fingerprint, make_folds, random_folds
from stetho.data.settings import SplitSettings
from stetho.edge.errors import StethoError
from tests.data.synthetic import task_data


def patients_of(data, rows):
    return set(data.items["patient"].iloc[rows])


def cohort(**patients_by_label):
    return [
        {"patient": f"{label}{number}", "label": label}
        for label, count in patients_by_label.items()
        for number in range(count)
        for _ in range(1 + number % 3)
    ]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    extra=st.lists(st.tuples(st.integers(0, 25), st.sampled_from("abc")), max_size=60),
    folds=st.integers(2, 5),
    seed=st.integers(0, 99),
)
def test_no_patient_is_on_two_sides_and_each_item_is_tested_once(extra, folds, seed):
    mixed = [{"patient": f"mixed{patient}", "label": label} for patient, label in extra]
    data = task_data(cohort(a=5, b=6, c=9) + mixed)
    made, _ = make_folds(data, SplitSettings(folds=folds, seed=seed))
    assert sorted(np.concatenate([fold.test for fold in made])) == list(range(len(data.items)))
    for fold in made:
        sides = [patients_of(data, rows) for rows in (fold.train, fold.validation, fold.test)]
        assert sum(map(len, sides)) == len(set.union(*sides)) == data.items["patient"].nunique()
        assert set(data.labels[fold.train]) == {0, 1, 2}


def test_each_fold_gets_its_share_of_each_class():
    data = task_data(cohort(a=5, b=10, c=20))
    for fold in make_folds(data, SplitSettings())[0]:
        assert data.items.iloc[fold.test].groupby("label")["patient"].nunique().tolist() == [1, 2, 4]
        assert data.items.iloc[fold.validation].groupby("label")["patient"].nunique().tolist() == [1, 1, 2]


def test_a_class_of_two_patients_is_always_trained_on():
    data = task_data(cohort(a=2, b=30))
    for seed in range(10):
        assert all(0 in data.labels[fold.train] for fold in make_folds(data, SplitSettings(seed=seed))[0])


def test_the_seed_decides_the_folds():
    data = task_data(cohort(a=10, b=10))
    first, again, other = (folds_fingerprint(make_folds(data, SplitSettings(seed=s))[0]) for s in (1, 1, 2))
    assert first == again != other


def test_leaving_a_device_out_also_leaves_its_patients_out():
    rows = [{**row, "device": "old" if int(row["patient"][1:]) < 4 else "new"} for row in cohort(a=8, b=8)]
    data = task_data([*rows, {"patient": "a0", "label": "a", "device": "new"}])
    made, _ = make_folds(data, SplitSettings(method="leave_out", by="device"))
    assert [fold.name for fold in made] == ["new", "old"]
    for fold in made:
        assert set(data.items["device"].iloc[fold.test]) == {fold.name}
        assert fold.name not in set(data.items["device"].iloc[fold.seen])
        assert "a0" in patients_of(data, fold.test) - patients_of(data, fold.seen)


def test_a_device_that_holds_a_whole_class_cannot_be_left_out():
    data = task_data([{**row, "device": row["label"].upper()} for row in cohort(a=5, b=5)])
    with pytest.raises(StethoError, match="Not tested on A: its training side has no a"):
        make_folds(data, SplitSettings(method="leave_out"))


def test_official_parts_are_folds_and_shared_patients_are_named():
    rows = [{**row, "part": "train"} for row in cohort(a=4, b=4)]
    rows += [{"patient": "z", "label": "a", "part": "test_inter"}]
    rows += [{"patient": "b1", "label": "b", "part": "test_intra"}]
    made, notes = make_folds(task_data(rows), SplitSettings(method="official"))
    assert [(fold.name, len(fold.test)) for fold in made] == [("test_inter", 1), ("test_intra", 1)]
    assert notes == ["The official split has 1 patients on both sides: train and test_intra (b1)."]


def test_the_published_split_tests_the_asked_share():
    (fold,) = random_folds(np.repeat([0, 1], [20, 80]), SplitSettings(method="published", folds=1))
    assert (len(fold.test), int((fold.test < 20).sum()), len(fold.seen)) == (20, 4, 80)


def test_recordings_without_a_patient_stay_with_their_device():
    unnamed = [{"patient": f"r{at}", "label": "a", "device": "wxyz"[at % 4]} for at in range(20)]
    data = task_data([*cohort(a=4, b=4), *unnamed])
    data.items.loc[data.items["device"] != "", "recording"] = data.items["patient"]
    split = SplitSettings(folds=2, whole_devices=True)
    with pytest.raises(StethoError, match="devices that share no patient"):
        make_folds(data, split)
    made, _ = make_folds(replace(data, corpus=replace(data.corpus, apart_by="corpus")), split)
    assert [set(data.items["device"].iloc[fold.test]) for fold in made] == [{"", "w", "y"}, {"", "x", "z"}]
