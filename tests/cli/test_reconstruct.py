import json
from pathlib import Path

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose
from PIL import Image

import shadeflow as sf
from shadeflow.cli.commands.surfaces import reconstruct as run_reconstruct_command
from shadeflow.cli.options import parse_light
from shadeflow.core.angles import compute_angle_deg
from shadeflow.io.encodings import linear_to_srgb
from shadeflow.io.normal_maps import read_normals
from shadeflow.io.output_directory import MANIFEST_NAME, OutputDirectory
from shadeflow.reconstruction import reconstruct, surface_files

# A sphere above and to the right of the center, to expose a flip or a rotation.
ROWS, COLUMNS = np.indices((56, 64))
X, Y = (COLUMNS - 38) / 20, (23 - ROWS) / 20
MASK = X**2 + Y**2 < 0.99
NORMALS = np.dstack([X, Y, np.sqrt(np.maximum(1 - X**2 - Y**2, 0))]) * MASK[..., None]
LIGHT = np.array([-0.28, 0, 0.96])
IMAGE = 0.8 * np.maximum(NORMALS @ LIGHT, 0)
BYTES = np.rint(255 * linear_to_srgb(IMAGE)).astype(np.uint8)

KNOWN_LIGHTING = "--mask mask.png --light -28,0,96 --albedo 0.8 --method intensity"
OUTPUTS = {
    "normals.npy",
    "normals.png",
    "depth.tiff",
    "depth.png",
    "surface.ply",
    "viewer.html",
    "preview.png",
    "summary.json",
}


@pytest.fixture
def run_reconstruct(run_command):
    """Run the command beside a sphere's image and mask; return the exit status and stderr."""
    Image.fromarray(BYTES).save("sphere.png")
    Image.fromarray(MASK).save("mask.png")

    return lambda arguments: run_command(f"reconstruct {arguments}")


def read_files(directory):
    return {path.name: path.read_bytes() for path in Path(directory).glob("[!.]*")}


def read_depth(directory):
    with Image.open(f"{directory}/depth.tiff") as image:
        return np.asarray(image)


def read_summary(directory):
    return json.loads(Path(directory, "summary.json").read_bytes())


def forbid_solving(monkeypatch):
    monkeypatch.setattr(reconstruct, "reconstruct", lambda *_, **__: pytest.fail("solve started"))


def test_outputs_describe_the_sphere(run_reconstruct):
    assert run_reconstruct(f"sphere.png --out out {KNOWN_LIGHTING}") == (0, "")
    assert set(read_files("out")) == OUTPUTS

    normals = np.load("out/normals.npy")
    assert compute_angle_deg(normals[MASK], NORMALS[MASK]).mean() < 5
    assert not normals[~MASK].any()
    assert_allclose(read_normals("out/normals.png"), normals, atol=1e-4)
    depth = read_depth("out")
    assert np.corrcoef(depth[MASK], NORMALS[MASK, 2])[0, 1] > 0.95

    mesh = trimesh.load("out/surface.ply", process=False)
    assert_allclose(mesh.bounds[:, :2].mean(axis=0), [38 - 31.5, 27.5 - 23], atol=1)
    assert (mesh.face_normals[:, 2] > 0).all()

    summary = read_summary("out")
    assert_allclose(summary["light"], LIGHT, atol=1e-6)
    assert (summary["encoding"], summary["mask_source"]) == ("srgb", "file")
    assert any("sRGB" in message for message in summary["assumptions"])


def test_directx_normal_map_inverts_green(run_reconstruct):
    assert run_reconstruct(f"sphere.png --out out {KNOWN_LIGHTING} --normal-map directx")[0] == 0
    expected = np.load("out/normals.npy") * [1, -1, 1]
    assert_allclose(read_normals("out/normals.png"), expected, atol=1e-4)


def test_foreign_file_is_overwritten_only_with_force(run_reconstruct, monkeypatch):
    Path("out").mkdir()
    for name in ("normals.npy", "notes.txt"):
        Path("out", name).write_text("old")
    with monkeypatch.context() as patch:
        forbid_solving(patch)
        status, error = run_reconstruct("sphere.png --out out")
    assert status == 2 and "normals.npy" in error and "--force" in error

    def raise_disk_full(*_, **__):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(surface_files, "draw_reconstruction", raise_disk_full)
        assert run_reconstruct(f"sphere.png --out out {KNOWN_LIGHTING} --force")[0] == 2
    assert read_files("out") == {"normals.npy": b"old", "notes.txt": b"old"}

    assert run_reconstruct(f"sphere.png --out out {KNOWN_LIGHTING} --force")[0] == 0
    assert [name for name, content in read_files("out").items() if content == b"old"] == [
        "notes.txt"
    ]


@pytest.mark.parametrize(
    ("arguments", "conflict"),
    [
        ("out/preview.png", "out/preview.png is an input"),
        ("sphere.png --mask out/preview.png", "out/preview.png is an input"),
        ("mask.png sphere.png", "out/sphere/depth.png is not a recorded output"),
    ],
)
def test_conflict_is_rejected_before_any_solve(run_reconstruct, monkeypatch, arguments, conflict):
    Path("out/sphere").mkdir(parents=True)
    for path in ("out/preview.png", "out/sphere/depth.png"):
        Image.fromarray(BYTES).save(path)
    forbid_solving(monkeypatch)
    status, error = run_reconstruct(f"{arguments} --out out")
    assert status == 2 and conflict in error
    assert len(list(Path("out").rglob("*"))) == 3


def test_saved_files_contain_no_absolute_path(run_reconstruct, tmp_path):
    Image.fromarray(np.roll(MASK, -12, axis=1)).save("shifted.png")
    assert (
        run_reconstruct(
            f"{tmp_path}/sphere.png --mask {tmp_path}/shifted.png --out {tmp_path}/out"
        )[0]
        == 0
    )
    assert read_summary("out")["image"] == "sphere.png"
    assert "shifted.png" in " ".join(read_summary("out")["warnings"])
    for name in (*OUTPUTS, MANIFEST_NAME):
        assert bytes(tmp_path) not in Path("out", name).read_bytes(), name


@pytest.mark.parametrize("verbose", [False, True])
def test_assumptions_are_printed_only_with_verbose(run_reconstruct, capsys, verbose):
    run_reconstruct_command([Path("sphere.png")], Path("out"), verbose=verbose)
    printed, assumptions = capsys.readouterr().out, read_summary("out")["assumptions"]
    assert "Light: " in printed
    assert {assumption in printed for assumption in assumptions} == {verbose}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.png", "absent.png"),
        ("cut.png", "cut.png"),
        ("gray.png", "gray.png: image is constant"),
        ("sphere.png --light 0,0,-1", "sphere.png: light is behind"),
        ("sphere.png --light 0,0,0", "--light"),
        ("sphere.png --light 0,3,0,5,0,8", "three numbers"),
        ("sphere.png --light nan,0,1", "three numbers"),
        ("sphere.png --albedo -1", "--albedo"),
        ("sphere.png --method best", "auto, intensity"),
        ("sphere.png --mask rotated.png", "56×64"),
        ("sphere.png --mask inverted.png", "inverted.png"),
        ("sphere.png --focal -5", "--focal must be"),
        ("sphere.png --solid --width-mm nan", "--width-mm must be"),
    ],
)
def test_invalid_input_prints_one_line_and_writes_nothing(run_reconstruct, arguments, message):
    Path("cut.png").write_bytes(Path("sphere.png").read_bytes()[:300])
    for name, image in {"gray": BYTES * 0 + 99, "rotated": MASK.T, "inverted": ~MASK}.items():
        Image.fromarray(image).save(f"{name}.png")
    status, error = run_reconstruct(f"{arguments} --out out")
    assert (status, error.count("\n")) == (2, 1)
    assert error.startswith("error: ") and message in error
    assert not Path("out").exists()


@pytest.mark.parametrize(
    "text", ["-3,0,4", "(−0.6, 0, 0.8)", "[-3e200 0 4e200]", "-3e-200,0,4e-200"]
)
def test_light_parses_at_any_scale_and_in_pasted_formats(text):
    assert_allclose(parse_light(text), [-0.6, 0, 0.8])


def test_rerun_removes_its_stale_outputs_but_not_those_of_another_command(run_reconstruct):
    assert run_reconstruct("sphere.png --out out --mask mask.png --solid --focal 500") == (0, "")
    assert set(read_files("out")) == OUTPUTS | {"solid.stl", "expected_error.png"}
    scale = read_summary("out")["expected_error_png"]["scale"]
    expected = sf.reconstruct(
        sf.read_photograph("sphere.png", "mask.png").image, MASK
    ).expected_error
    levels = np.asarray(Image.open("out/expected_error.png"))
    assert_allclose(levels * scale, np.nan_to_num(expected), atol=1e-3)
    assert np.corrcoef(read_depth("out")[MASK], NORMALS[MASK, 2])[0, 1] < -0.95

    with OutputDirectory(Path("out"), "curvature").stage() as staging:
        (staging / "curvature.csv").write_text("k1,k2")
    assert run_reconstruct(f"sphere.png --out out {KNOWN_LIGHTING}")[0] == 0
    assert set(read_files("out")) == OUTPUTS | {"curvature.csv"}


def test_batch_continues_after_a_failure_and_separates_equal_names(run_reconstruct):
    for directory in ("a", "b"):
        Path(directory).mkdir()
        Image.fromarray(BYTES).save(f"{directory}/sphere.png")
    status, error = run_reconstruct(
        f"a/sphere.png absent.png b/sphere.png --out out {KNOWN_LIGHTING}"
    )
    assert status == 2
    assert "[2/3] absent.png\nerror: absent.png" in error
    assert error.endswith("1 of 3 images failed: absent.png\n")
    summaries = Path("out").glob("*/summary.json")
    sources = {path.parent.name: Path(json.loads(path.read_bytes())["image"]) for path in summaries}
    assert sources == {"a-sphere": Path("a/sphere.png"), "b-sphere": Path("b/sphere.png")}
    assert len(list(Path("out").iterdir())) == 2


def test_loss_requires_a_paper_method(run_command):
    Image.fromarray(BYTES).save("sphere.png")
    status, error = run_command("reconstruct sphere.png --out out --loss robust")
    assert status == 2 and "Add --method gradient" in error
    assert run_command("reconstruct sphere.png --out out --loss robust --method gradient")[0] == 0
    assert "robust loss" in Path("out/summary.json").read_text()


def test_relief_flags_reach_the_solver(run_reconstruct):
    status, _ = run_reconstruct(
        f"sphere.png --out out {KNOWN_LIGHTING} --border cut --image-weight 0.1"
    )
    assert status == 0
    known = sf.read_photograph("sphere.png").image, MASK, LIGHT, "point", 0.8, "intensity"
    expected = sf.reconstruct(*known, border="cut", solver={"image_weight": 0.1})
    assert compute_angle_deg(np.load("out/normals.npy"), expected.normals)[MASK].mean() < 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--mask none --border contour", "--border contour needs a silhouette"),
        ("--light 0,1,1 --inside-out", "--inside-out conflicts with --light"),
        ("--image-weight 0.1", "--method gradient"),
        ("--method gradient --image-weight 0", "--image-weight must be"),
    ],
)
def test_conflicting_relief_flags_are_rejected(run_reconstruct, arguments, message):
    status, stderr = run_reconstruct(f"sphere.png --out out {arguments}")
    assert status != 0
    assert message in stderr
