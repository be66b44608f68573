import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from experiments.benchmarks.synthetic_sounds import breathing
from stetho.edge.server._model import ModelWatcher
from tests.edge.server.harness import LoudnessModel, eventually, save_model, upload


def test_a_new_bundle_is_picked_up_without_losing_a_request(client, tmp_path):
    sound = breathing(1, 3)

    def upload_until_the_new_model_answers():
        version = None
        while version != "loudness 2":
            version = upload(client, sound).raise_for_status().json()["result"]["model"]["version"]
            versions.append(version)

    versions = []
    with ThreadPoolExecutor() as pool:
        uploads = [pool.submit(upload_until_the_new_model_answers) for _ in range(2)]
        eventually(lambda: versions)
        (tmp_path / "bundle").rename(tmp_path / "old")
        save_model(tmp_path / "new", "loudness 2").rename(tmp_path / "bundle")
    assert [future.exception() for future in uploads] == [None, None]
    assert set(versions) == {"loudness 1", "loudness 2"}
    assert client.get("/api/patients").json()[0]["recordings"] == len(versions)


@pytest.mark.parametrize("fault", ["damaged", "Cannot read", "NaN"])
def test_a_broken_bundle_leaves_the_old_model_until_a_good_one_comes(tmp_path, fault):
    def open_bundle(folder):
        model = LoudnessModel(folder)
        if model.version == "NaN":
            model.score_windows = lambda windows: np.full((len(windows), 2), np.nan)
        return model

    folder = save_model(tmp_path / "bundle")
    models = ModelWatcher(folder, open_bundle)
    {
        "damaged": lambda: (folder / "model.json").write_text("{"),
        "Cannot read": lambda: shutil.rmtree(folder),
        "NaN": lambda: save_model(folder, "NaN"),
    }[fault]()
    models.refresh()
    assert models.current.version == "loudness 1"
    assert fault in models.problem
    save_model(folder, "loudness 3")
    models.refresh()
    assert (models.current.version, models.problem) == ("loudness 3", None)


def test_a_link_that_is_pointed_at_another_bundle_is_followed(tmp_path):
    link = tmp_path / "current"
    link.symlink_to(save_model(tmp_path / "1"))
    models = ModelWatcher(link, LoudnessModel)
    link.unlink()
    link.symlink_to(save_model(tmp_path / "2", "loudness 2"))
    models.refresh()
    assert models.current.version == "loudness 2"
