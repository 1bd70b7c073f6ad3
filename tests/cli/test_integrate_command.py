import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from shadeflow.cli.commands.surfaces import integrate
from shadeflow.io.normal_maps import write_normal_map

OUTPUTS = {"depth.tiff", "depth.png", "surface.ply", "solid.stl", "viewer.html", "summary.json"}
ROWS, COLUMNS = np.indices((56, 64))
X, Y = (COLUMNS - 38) / 20, (23 - ROWS) / 20
MASK = X**2 + Y**2 < 0.99
NORMALS = np.dstack([X, Y, np.sqrt(np.maximum(1 - X**2 - Y**2, 0))]) * MASK[..., None]


@pytest.fixture
def run_integrate(run_command):
    write_normal_map(Path("sphere.png"), NORMALS)
    Image.fromarray(MASK).save("mask.png")

    return lambda arguments: run_command(f"integrate {arguments} --out out")


def read_pixels(path):
    with Image.open(path) as image:
        return np.asarray(image)


def read_summary():
    return json.loads(Path("out/summary.json").read_text(encoding="utf-8"))


def compute_height_error():
    return np.ptp((read_pixels("out/depth.tiff") - 20 * NORMALS[..., 2])[MASK])


@pytest.mark.parametrize("focal", ["", "--focal 900"])
def test_depth_files_agree_and_solid_has_requested_width(run_integrate, focal):
    assert run_integrate(f"sphere.png --solid --width-mm 39 {focal}") == (0, "")
    assert {path.name for path in Path("out").glob("[!.]*")} == OUTPUTS
    depth, levels = (
        read_pixels("out/depth.tiff"),
        read_pixels("out/depth.png"),
    )
    assert (levels.dtype, levels.max()) == (np.uint16, 65535)
    assert_array_equal(levels > 0, MASK)
    with Image.open("out/depth.tiff") as file:
        assert_array_equal(depth == float(file.tag_v2[42113]), ~MASK)  # GDAL_NODATA
    offset, scale = map(read_summary()["depth_png"].get, ("offset", "scale"))
    assert_allclose(offset + scale * levels[MASK], depth[MASK], atol=scale)
    assert ("distance" in read_summary()["depth_units"]) == bool(focal)
    mesh = trimesh.load("out/solid.stl")
    assert mesh.is_volume
    # The boundary is about 3.5 px above the equator, and the base is 1 mm thick.
    assert_allclose(mesh.extents, [39, 39, 17.5], atol=0.7)


@pytest.mark.parametrize("background", [(0, 0, 0), (255, 255, 255), (128, 128, 128), (255, 0, 0)])
def test_uniform_background_needs_no_mask(run_integrate, background):
    colors = np.where(MASK[..., None], np.rint(127.5 * (NORMALS + 1)), background)
    Image.fromarray(colors.astype(np.uint8)).save("bytes.png")
    assert run_integrate("bytes.png") == (0, "")
    assert read_summary()["mask_pixels"] == MASK.sum()
    assert compute_height_error() < 0.2


def test_periodic_tile_has_no_seam(run_integrate, shared_data):
    tile = shared_data / "reported/reliefs/tile"
    assert run_integrate(f"{tile}/input.png --periodic") == (0, "")
    with np.load(tile / "truth.npz") as truth:
        error = read_pixels("out/depth.tiff") - truth["depth"]
    assert np.abs([error[0] - error[-1], error[:, 0] - error[:, -1]]).max() < 0.2


def test_directx_axes_are_detected_and_explained(run_integrate):
    write_normal_map(Path("down.png"), NORMALS, "directx")
    assert "Use --normal-map opengl" in run_integrate("sphere.png --normal-map directx")[1]
    assert "Use --normal-map directx" in run_integrate("down.png --normal-map opengl")[1]
    for flag in ("--normal-map right,down,toward", "--normal-map directx", ""):
        assert run_integrate(f"down.png {flag}") == (0, "")
        assert compute_height_error() < 0.01
        assert read_summary()["normal_map"] == "directx"
    assert "fit no surface" in read_summary()["normal_map_reason"]


def test_invalid_normals_are_excluded_and_counted(run_integrate):
    normals = NORMALS.copy()
    normals[20, 30], normals[22, 40:42], normals[30, 36:39] = np.nan, 0, [0, 0, -1]
    np.save("holes.npy", normals)
    status, error = run_integrate("holes.npy --mask mask.png")
    assert status == 0
    assert "1 NaN or infinite, 2 zero or far from unit length, 3 facing away" in error
    assert read_summary()["left_out"] == {"not_finite": 1, "zero": 2, "facing_away": 3}
    assert compute_height_error() < 0.3


def test_focal_length_in_mm_warns(run_integrate):
    assert "It is in pixels" in run_integrate("sphere.png --focal 12")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("mask.png", "mask.png"),
        ("color.png", "normal map"),
        ("color.png --mask mask.png", "normal map"),
        ("gray.png", "gray.png"),
        ("away.npy --normal-map opengl", "most of it faces away"),
        ("sphere.png --normal-map left,right,up", "--normal-map must be"),
        ("sphere.png --mask inverted.png", "inverted.png covers none of the normals"),
        ("sphere.png --mask transposed.png", "56×64"),
        ("sphere.png --periodic --mask mask.png", "--periodic conflicts with --mask"),
        ("sphere.png --periodic --focal 900", "--periodic conflicts with a perspective camera"),
        ("sphere.png --focal 0", "--focal must be"),
        ("sphere.png --solid --width-mm 0", "--width-mm must be"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(run_integrate, arguments, message):
    images = {"inverted": ~MASK, "transposed": MASK.T}
    images["color"] = np.uint8(NORMALS[..., 2:] * [230, 160, 140])
    images["gray"] = np.uint8(MASK[..., None] * [201, 201, 201])
    for name, image in images.items():
        Image.fromarray(image).save(f"{name}.png")
    np.save("away.npy", -NORMALS)
    status, error = run_integrate(arguments)
    assert (status, error.count("\n")) == (2, 1)
    assert error.startswith("error: ") and message in error
    assert not Path("out").exists()


def test_foreign_file_and_input_are_overwritten_only_with_force(run_integrate):
    Path("out").mkdir()
    Path("out/depth.png").write_bytes(content := Path("sphere.png").read_bytes())
    for source, reason in (("out/depth.png", "is an input"), ("missing.png", "not a recorded")):
        status, error = run_integrate(source)
        assert status == 2 and reason in error and "--force" in error
    assert Path("out/depth.png").read_bytes() == content
    assert run_integrate("sphere.png --force") == (0, "")
    assert Path("out/depth.png").read_bytes() != content


def test_rerun_replaces_only_its_outputs(run_integrate, run_command):
    trimesh.creation.icosphere(1).export("sphere.obj")
    assert run_integrate("sphere.png --solid")[0] == 0
    Path("out/notes.txt").write_text("user data")
    assert "`shadeflow integrate`" in run_command("curvature sphere.obj --out out")[1]
    assert run_integrate(f"{Path('sphere.png').absolute()}")[0] == 0
    assert {path.name for path in Path("out").glob("[!.]*")} == OUTPUTS ^ {"solid.stl", "notes.txt"}
    assert str(Path.cwd()) not in Path("out/summary.json").read_text()


def test_assumptions_are_printed_only_if_verbose(run_integrate, capsys):
    for verbose in (False, True):
        integrate(Path("sphere.png"), Path("out"), verbose=verbose)
        assert ("Red, green and blue" in capsys.readouterr().out) == verbose


def test_commands_run_without_posix_modules(run_integrate):
    trimesh.creation.icosphere(1).export("sphere.obj")
    Image.fromarray(np.uint8(200 * NORMALS[..., 2])).save("photo.png")
    program = """
import subprocess, sys
sys.modules.update(dict.fromkeys("fcntl resource pwd grp termios tty pty snakemake".split()))
from shadeflow.cli.app import build_app
from shadeflow.mesh.curvature import outputs
outputs.IMAGE_SIZE = 64
for arguments in ("integrate sphere.png --solid", "reconstruct photo.png", "curvature sphere.obj"):
    build_app()([*arguments.split(), "--out", arguments.split()[0]], standalone_mode=False)
"""
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
    assert len(list(Path().glob("*/viewer.html"))) == 3
