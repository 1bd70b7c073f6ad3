"""The rules of the phase `photos`."""

import json
import shutil

import numpy as np
import pytest
from PIL import Image

from shadeflow.io.normal_maps import read_normals
from shadeflow.io.tables import read_table
from tests.workflow.studies import Study, copy_study

SPECIAL_NAME = "-$5 {a} & 'b'"
MANIFEST = f"""name;image;lx;ly;lz;normals;method;loss
sample;small.png;-0,3;0,4;0,866;normals.npy;;
{SPECIAL_NAME};a $copy.png;-0,3;0,4;0,866;;Gradient;robust
"""


def open_study(directory):
    return Study(directory, ["config/config.yaml"], "results", ["photos"])


@pytest.fixture
def study(build_once, tmp_path):
    def run_study(directory):
        photos = directory / "data/photos"
        with Image.open(photos / "sample.png") as sample:
            Image.fromarray(np.asarray(sample)[::4, ::4]).save(photos / "small.png")
        np.save(photos / "normals.npy", read_normals(photos / "sample-normals.png")[::4, ::4])
        shutil.copy(photos / "small.png", photos / "a $copy.png")
        (photos / "photos.csv").write_text(MANIFEST, encoding="utf-8-sig")
        return open_study(directory).run()

    return open_study(copy_study(build_once("photo study", run_study), tmp_path))


def test_each_photograph_has_a_row_a_preview_and_its_method(study):
    table = read_table(study.results / "tables/photos.csv").set_index("name")
    assert list(table.index) == ["sample", SPECIAL_NAME]
    assert len(list(study.results.glob("photos/*/preview.png"))) == 2
    assert np.isnan(table.mean_error_deg[SPECIAL_NAME])

    reference = np.load(study.directory / "data/photos/normals.npy")
    cosines = np.vecdot(np.load(study.results / "photos/sample/normals.npy"), reference)
    expected = np.degrees(np.arccos(cosines[cosines != 0].clip(-1, 1))).mean()
    assert table.mean_error_deg["sample"] == pytest.approx(expected, abs=0.01)

    [directory] = set(study.results.glob("photos/*")) - {study.results / "photos/sample"}
    summary = json.loads((directory / "summary.json").read_text())
    assert summary["method"] == "gradient" and "robust" in " ".join(summary["assumptions"])
    assert [path.parent.name for path in study.results.rglob("expected_error.png")] == ["sample"]


def test_an_edited_row_or_image_reruns_only_that_photograph(study):
    with study.append_temporarily("data/photos/a $copy.png"):
        expected = {"reconstruct_photo_by_energy", "plot_photo", "aggregate_photos"}
        assert study.count_planned_rules() == dict.fromkeys(expected, 1)
    study.edit("data/photos/photos.csv", "0,4", "0,5")
    expected = {"reconstruct_photo", "score_photo", "plot_photo", "aggregate_photos"}
    assert study.count_planned_rules() == dict.fromkeys(expected, 1)


def test_a_missing_file_is_refused_before_any_job(study):
    study.edit("data/photos/photos.csv", "$copy", "typo")
    [line] = study.run_snakemake(*study.options, "--cores", "1", status=2).splitlines()
    assert "line 3" in line and "a typo.png" in line


def test_a_bad_photograph_has_its_failure_in_its_row(study):
    expected = study.read_tables()
    (bad_image := study.directory / "data/photos/bad.png").write_text("not an image")
    with study.append_temporarily("data/photos/photos.csv", f"bad;{bad_image};;;;;;\n".encode()):
        study.run("--keep-going", status=2)
    table = read_table(study.results / "tables/photos.csv").set_index("name")
    assert table["lx"].notna().to_dict() == {"sample": True, SPECIAL_NAME: True, "bad": False}
    assert table["error"].notna().tolist() == [False, False, True]
    assert table["error"]["bad"].startswith("data/photos/bad.png")
    study.run()
    assert study.read_tables() == expected
