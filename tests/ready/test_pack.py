import shutil

import pytest

import stetho as api
from experiments.ready import pack
from experiments.ready.__main__ import main
from stetho.edge.errors import StethoError
from stetho.evaluation.tables import read_table, write_table
from stetho.registry import ready

TINY = (
    *("experiment=detect_lungs", "dataset=kauh", "split.folds=2", "model.channels=[4]", "features.rows=8"),
    *("model.time_reduction=1", "audio.overlap=0", "trainer.max_epochs=1", "trainer.windows_per_item=1"),
    *("task=lung_events", "trainer.workers=1"),
)


@pytest.fixture(scope="module")
def run(real_corpus, tmp_path_factory):
    few = tmp_path_factory.mktemp("kauh")
    for file in real_corpus("kauh").rglob("DP[1-3][0-9]_*"):
        shutil.copyfile(file, few / file.name)
    return api.train(*TINY, f"dataset.path={few}", f"output_dir={tmp_path_factory.mktemp('run')}").path


@pytest.fixture(autouse=True)
def figures(tmp_path, monkeypatch):
    monkeypatch.setattr(ready, "FOLDER", tmp_path / "ready")
    (tmp_path / "figures.md").write_text("# Left out\n\nThe measured figures.\n")
    return "--figures", str(tmp_path / "figures.md"), "--no-checks"


def test_a_run_becomes_a_ready_model_with_its_card(run, figures):
    main(["lungs", "--run", str(run), *figures, "--also", "icbhi"])
    file = read_table(run / "items.csv")["path"][0]
    expected = api.load(run).predict(file).findings
    assert api.load("builtin:lungs@1").predict(file).findings == pytest.approx(expected, abs=1e-4)
    card = ready.ready_model("builtin:lungs").card.read_text()
    for part in ("\n## Left out\n\nThe measured figures.", "Fraiwan", "CC BY 4.0", "free for research"):
        assert part in card

    digest = pack.file_digest(run / "model/weights.safetensors")
    cases = [(digest, False), ("other", False), ("other", True)]
    assert [pack._version_for("lungs", *case).version for case in cases] == [1, 2, 1]


@pytest.mark.parametrize(
    ("limit", "reason"), [("MOST_BYTES", "smaller network"), ("FLOAT_DIFFERENCE", "differ from torch's")]
)
def test_a_model_past_a_limit_is_not_written(limit, reason, run, figures, monkeypatch):
    monkeypatch.setattr(pack, limit, -1)
    with pytest.raises(StethoError, match=reason):
        main(["lungs", "--run", str(run), *figures])
    assert ready.ready_models() == []


def test_a_model_of_other_sounds_is_refused(run, figures):
    with pytest.raises(StethoError, match="marks murmur, s1, s2"):
        main(["heart", "--run", str(run), *figures])


def test_a_corpus_with_unknown_terms_is_refused(run, figures, tmp_path):
    copy = shutil.copytree(run, tmp_path / "copy")
    items = read_table(copy / "items.csv")
    items.loc[0, "corpus"] = "pascal"
    write_table(copy / "items.csv", items)
    with pytest.raises(StethoError, match="terms of pascal are not known"):
        main(["lungs", "--run", str(copy), *figures])


def test_unknown_terms_are_refused_before_training(figures):
    with pytest.raises(StethoError, match="terms of pascal are not known"):
        main(["heart", "dataset.corpora=[circor,pascal]", *figures])


def test_a_card_needs_its_figures(tmp_path):
    with pytest.raises(StethoError, match="missing or empty"):
        main(["heart", "--figures", str(tmp_path / "absent.md")])
