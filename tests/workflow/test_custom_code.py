"""A custom term, method, claim and files of normals, in one small study."""

import json

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import shadeflow as sf
from tests.workflow.studies import Study, copy_study, write_files

FILES = {
    "custom.yaml": """
appearance: {gamma: 2}
shapes: [{name: a, kind: blob}]
terms: {upright: "term/mine.py:upright"}
settings:
  - {name: gradient, weights: {gradient: 100}}
  - {name: leaning, weights: {gradient: 100, upright: 50}}
  - {name: mine, method: "method/mine.py:solve", inputs: [unseen]}
  - {name: outside, normals: "out/{shape}/{light}-{perturbation}.npy"}
claims:
  - {name: ours, better: mine, worse: outside, measure: rotation_error_deg}
""",
    "axis.txt": "0 1 0",
    "unseen/weights.h5": "",
    "term/helper.py": "import numpy; AXIS = numpy.loadtxt('axis.txt')",
    "term/mine.py": """
from helper import AXIS
def upright(normals, scene):
    return ((normals * AXIS) ** 2).sum(), 2 * normals * AXIS
""",
    "method/helper.py": "def count_steps(): return 5",
    "method/mine.py": """
from concurrent.futures import ProcessPoolExecutor
import shadeflow as sf
from helper import count_steps
steps = []
def get_steps():
    return count_steps()
def solve(scene):
    if not steps:
        with ProcessPoolExecutor(1) as pool:
            steps.append(pool.submit(get_steps).result(timeout=100))
    return sf.reconstruct(*scene, "intensity", restarts=0, iterations=steps[0]).normals
""",
}


def open_study(directory, target="judge_claims"):
    return Study(directory, ["tiny.yaml", "custom.yaml"], "results", [target])


def solve_externally(directory):
    """Solve each listed case from the exported files alone, and save it with OpenCV's axes."""
    scenes = directory / "results/scenes_for_others"
    for row in pd.read_csv(scenes / "scenes.csv").itertuples():
        with Image.open(scenes / row.image) as tiff, Image.open(scenes / row.mask) as png:
            image, mask = np.asarray(tiff), np.asarray(png)
        scene = image, mask, [row.lx, row.ly, row.lz], row.lighting, row.albedo
        result = sf.reconstruct(*scene, "intensity", restarts=0, iterations=5)
        path = directory / f"out/{row.shape}/{row.light}-{row.perturbation}.npy"
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, result.normals * [1, -1, -1])


@pytest.fixture(scope="session")
def finished_custom(build_once):
    def run_study(directory):
        write_files(directory, FILES)
        open_study(directory, "scenes_for_others").run()
        solve_externally(directory)
        return open_study(directory).run()

    return build_once("custom", run_study)


@pytest.fixture
def custom(finished_custom, tmp_path):
    return open_study(copy_study(finished_custom, tmp_path))


def test_each_setting_is_scored_and_the_claim_is_judged(finished_custom):
    results = finished_custom / "results"
    study = sf.load_study(results)
    errors = study.table.pivot(index="perturbation", columns="setting", values="mean_error_deg")
    # The method and the files hold the same solve, so every step between them must be exact.
    np.testing.assert_allclose(errors["outside"], errors["mine"], atol=0.05)
    assert study.table.groupby("setting")["source"].first().to_dict() == {
        **{"gradient": "paper", "silhouette": "baseline"},
        **dict.fromkeys(["leaning", "mine", "outside"], "user"),
    }
    with_term, without_term = (
        np.abs(study.normals("a", "light1", "none", name)[..., 1]).sum()
        for name in ("leaning", "gradient")
    )
    assert with_term < 0.9 * without_term
    fractions = pd.read_csv(results / "tables/energy_shares.csv").set_index("setting")["upright"]
    assert fractions["leaning"].min() > 0.01 and fractions["gradient"].isna().all()
    claim = study.claims.iloc[-1]
    assert (claim["claim"], claim["source"], claim["pairs"]) == ("ours", "user", 4)
    assert json.loads((results / "own/outside/axes.json").read_text())["normal_map"] == "opencv"
    assert "normal_map: opencv" in (finished_custom / "output.txt").read_text()
    scene = study.scene("a", "light1")
    expected = sf.shade(study.truth("a"), scene.light, scene.lighting, gamma=2)
    np.testing.assert_allclose(scene.image, expected, atol=0.006)


def test_results_contain_no_absolute_path(finished_custom):
    paths = [path for path in (finished_custom / "results").rglob("*") if path.is_file()]
    assert any(path.name.endswith(".reads.json") for path in paths)
    assert [path for path in paths if bytes(finished_custom) in path.read_bytes()] == []


def test_an_edit_reruns_only_its_setting(custom):
    def list_planned_settings():
        return {wildcards["setting"] for _, wildcards in custom.plan_jobs() if wildcards}

    assert custom.plan_jobs() == []
    with custom.append_temporarily("axis.txt"), custom.append_temporarily("out/a/light1-cw.npy"):
        assert list_planned_settings() == {"leaning", "outside"}
    with custom.append_temporarily("unseen/weights.h5"):
        assert list_planned_settings() == {"mine"}
    (custom.directory / "term/new.sqlite-wal").write_text("never opened by Python")
    assert list_planned_settings() == {"leaning"}


@pytest.mark.parametrize(
    ("name", "old", "new", "fragments"),
    [
        ("term/mine.py", "2 * normals", "normals", ["term/mine.py:upright", "'leaning'"]),
        (
            "method/mine.py",
            "    if not",
            "    [][0]\n    if not",
            ["line 9, in solve", "IndexError"],
        ),
        ("custom.yaml", "out/{shape}", "none/{shape}", ["none/a/light1-none.npy", "'outside'"]),
    ],
)
def test_an_error_is_one_message_and_other_results_remain(custom, name, old, new, fragments):
    other_result = custom.results / "scores/main/a/gradient.npz"
    mtime_ns = other_result.stat().st_mtime_ns
    custom.edit(name, old, new)
    output = custom.run("--cores", "1", status=2)
    assert output.count("error: ") == 1
    assert "Traceback" not in output and "workflow/lib" not in output
    assert [fragment for fragment in fragments if fragment not in output] == []
    assert other_result.stat().st_mtime_ns == mtime_ns


def test_the_example_gets_a_verdict_in_another_workflow(new_tiny):
    (new_tiny.directory / "other.smk").write_text("""
from shadeflow.pipeline.layout import SNAKEFILE
configfile: "tiny.yaml"
configfile: "examples/shading_flow.yaml"
module shadeflow:
    snakefile: str(SNAKEFILE)
    config: config | {"shapes": [{"name": "a", "kind": "sphere"}]}
    prefix: "inner"
use rule * from shadeflow as inner_*
""")
    new_tiny.edit("examples/shading_flow.py", "as np\n", "as np\nnp.loadtxt('read.txt')\n")
    (new_tiny.directory / "read.txt").write_text("1")
    arguments = "inner_judge_claims", "--snakefile", "other.smk", "--cores", "1"
    new_tiny.run_snakemake(*arguments)
    assert "Nothing to be done" in new_tiny.run_snakemake(*arguments)
    (new_tiny.directory / "read.txt").write_text("2")
    output = new_tiny.run_snakemake(*arguments, "--dry-run")
    assert "setting=flow" in output and "setting=gradient" not in output
    study = sf.load_study(new_tiny.directory / "inner/results/shading_flow")
    assert study.config["appearance"]["gamma"] == 2
    claim = study.claims.iloc[-1]
    assert (claim["claim"], claim["shapes"]) == ("flow-beats-gradient", 1)
