import json
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import shadeflow as sf


@pytest.fixture
def run_patch(run_command):
    """Run the command on a cylinder whose axis points 30° up from the right."""
    y, x = np.mgrid[1:-1:60j, -1.5:1.5:90j]
    perpendicular = np.array([-np.sin(np.pi / 6), np.cos(np.pi / 6)])
    offset = (np.dstack([x, y]) @ perpendicular)[..., None] / 0.7
    normals = np.dstack([offset * perpendicular, np.sqrt(np.abs(1 - offset**2))]) * (
        np.abs(offset) < 1
    )
    Image.fromarray(np.uint16(60_000 * sf.shade(normals, [0, 0.3, 1]))).save("tube.png")
    Image.fromarray(normals.any(axis=-1)).save("mask.png")

    return lambda arguments: run_command(f"patch tube.png --mask mask.png --out out {arguments}")


def test_outputs_describe_cylinder_axis(run_command, run_patch, tmp_path):
    Path("project").mkdir()
    with chdir("project"):
        arguments = f"{tmp_path}/tube.png --mask {tmp_path}/mask.png --at 50,38"
        assert run_command(f"patch {arguments} --out ../out") == (0, "")
    maps, samples = pd.read_csv("out/maps.csv"), pd.read_csv("out/point-50-38.csv")
    assert np.abs(maps["flow_deg"] - 30).quantile(0.9) < 1
    assert np.abs(maps["flat_direction_deg"] - 30).median() < 5
    assert (len(samples), samples["weight"].sum()) == (4000, pytest.approx(1))
    [point] = json.loads(Path("out/summary.json").read_text())["points"]
    assert point["flat_direction_deg"] == pytest.approx(30, abs=8)
    for name in ("maps", "point-50-38"):
        assert np.asarray(Image.open(f"out/{name}.png")).std() > 10

    text = Path("out/summary.json").read_text()
    assert str(tmp_path) not in text
    summary = json.loads(text)
    assert summary["image"] == "tube.png"
    assert any("--light" in message for message in summary["assumptions"])
    photograph = sf.read_photograph("tube.png", "mask.png")
    expected = sf.local_shapes(photograph.image, (38, 50), photograph.mask, scale=summary["scale"])
    assert summary["points"][0]["saddle_chance"] == expected.saddle_chance


def test_foreign_file_is_protected_until_forced_and_stale_outputs_are_removed(
    run_patch, monkeypatch
):
    monkeypatch.setattr("shadeflow.plotting.figures.save_figure", lambda _, path: path.touch())
    for name in ("plot_maps", "plot_point"):
        monkeypatch.setattr(f"shadeflow.plotting.posteriors.{name}", lambda *_: None)
    Path("out").mkdir()
    for name in ("summary.json", "point-1-1.csv"):
        Path("out", name).write_text("user data")
    # This scale fails in the solve, so the message shows that the check precedes it.
    status, error = run_patch("--scale 9")
    assert status == 2 and "summary.json" in error and "--force" in error
    assert Path("out/summary.json").read_text() == "user data"

    assert run_patch("--scale 2 --at 50,38 --force")[0] == 0
    assert json.loads(Path("out/summary.json").read_text())["scale"] == 2
    assert run_patch("--scale 2")[0] == 0
    assert {path.name for path in Path("out").glob("point*")} == {"point-1-1.csv"}


def test_input_is_not_overwritten(run_command, run_patch):
    content = Path("tube.png").rename("maps.png").read_bytes()
    status, error = run_command("patch maps.png --mask mask.png --out .")
    assert status == 2 and "is an input" in error
    assert Path("maps.png").read_bytes() == content


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--at 500,3", "tube.png: the point 500,3 is outside the 90×60 image"),
        ("--at 1,1", "outside the object's mask. Use the nearest measurable point"),
        ("--at 5", "--at must be a column and a row"),
        ("--scale 20", "Use a scale of 9.6 or less"),
        ("--scale 9", "every point is too near"),
        ("--at 50,38 --albedo 0.1", "exceeds --albedo 0.1"),
        ("--at 50,38 --light 0,0,-1", "Check --light"),
    ],
)
def test_invalid_input_prints_one_line_and_writes_nothing(run_patch, arguments, message):
    status, error = run_patch(arguments)
    assert (status, error.count("\n")) == (2, 1)
    assert message in error and not Path("out").exists()
