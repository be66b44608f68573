import pytest

from stetho.corpora.corpus import Corpus, make_table
from stetho.corpora.exclude import without_patients
from stetho.edge.errors import StethoError
from stetho.runs.config.compose import compose_config
from stetho.runs.datasets import read_dataset

ROWS = [
    {"recording": "a:1", "patient": "a:10", "corpus": "a", "part": "train", "column:Ward": "North"},
    {"recording": "a:2", "patient": "a:10", "corpus": "a", "part": "test", "column:Ward": "North"},
    {"recording": "a:3", "patient": "a:11", "corpus": "a", "part": "train", "column:Ward": "South [2]"},
    {"recording": "b:1", "patient": "b:10", "corpus": "b", "part": "test", "column:Ward": ""},
]
CORPUS = Corpus("pooled", make_table(ROWS), make_table(ROWS * 2))


@pytest.mark.parametrize(
    ("rules", "kept"),
    [
        ([{"corpus": "a", "part": "test"}], ["a:3", "b:1"]),
        ({"part": "TEST"}, ["a:3"]),
        ([{"patient": [10]}], ["a:3"]),
        ([{"patient": "a:*0"}, {"corpus": "b"}], ["a:3"]),
        ([{"Ward": "South [2]"}], ["a:1", "a:2", "b:1"]),
        ([{"corpus": "absent", "part": "test"}], ["a:1", "a:2", "a:3", "b:1"]),
    ],
)
def test_a_patient_with_a_matching_recording_is_left_out_whole(rules, kept):
    corpus = without_patients(CORPUS, rules)
    assert corpus.recordings["recording"].tolist() == kept
    assert corpus.events["recording"].tolist() == kept * 2


@pytest.mark.parametrize(
    ("rules", "reason"),
    [
        ([{"corpus": "a", "part": "tset"}], "No recording of pooled matches"),
        ([{"prat": "test"}], "Choose from corpus, patient"),
        ("test", "List columns with their values"),
        ([{}], "List columns with their values"),
        ([{"patient": "*"}], "every patient"),
    ],
)
def test_a_wrong_rule_is_refused(rules, reason):
    with pytest.raises(StethoError, match=reason):
        without_patients(CORPUS, rules)


def test_the_ready_lung_model_is_given_no_patient_of_icbhis_test_part(real_corpus):
    for name in ("sprsound", "icbhi", "kauh"):
        real_corpus(name)
    listed = read_dataset(compose_config(["dataset=icbhi"])["dataset"]).recordings
    tested = set("icbhi:" + listed.query("part == 'test'")["patient"])
    given = set(read_dataset(compose_config(["experiment=ready_lungs"])["dataset"]).recordings["patient"])
    assert {"icbhi:156", "icbhi:218"} <= tested and not tested & given
    assert sum(patient.startswith("icbhi:") for patient in given) == 126 - 49
