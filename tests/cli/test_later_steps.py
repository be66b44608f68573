"""The commands that hand a run or a table to one function: their flags arrive."""

import json

import pandas as pd

from stetho.evaluation.run_info import RunInfo
from tests.support import stetho


def test_upload_finds_the_runs_own_record(demo_run):
    run_id = RunInfo.load(demo_run).provenance["mlflow_run"]
    assert stetho("registry", "upload", demo_run).out == f"{demo_run} is MLflow run {run_id}\n"


def test_review_writes_where_it_is_told(demo_run, tmp_path):
    outcome = stetho("review", demo_run, "--top", "1", "--out", tmp_path / "page.html")
    assert outcome.code == 0 and f"Page: {tmp_path / 'page.html'}" in outcome.out, outcome.err
    assert (tmp_path / "page.html").exists() and not (demo_run / "review.html").exists()
    assert "1 to 500" in stetho("review", demo_run, "--top", "0").err


def test_data_check_takes_headings_patients_and_a_task(demo_run, tmp_path):
    items = pd.read_csv(demo_run / "items.csv").drop_duplicates("patient")[:3]
    pd.DataFrame({"file": items["path"], "verdict": "COPD"}).to_csv(tmp_path / "table.csv", index=False)
    options = ("--column", "label=verdict", "--patient-from", "folder", "--task", "copd", "--json")
    summary = json.loads(stetho("data", "check", tmp_path / "table.csv", *options).out)
    assert (summary["labels"], summary["patients"]) == ({"COPD": 3}, 1)
    assert "ROLE=HEADING" in stetho("data", "check", tmp_path / "table.csv", "--column", "label").err
