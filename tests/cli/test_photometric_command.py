import json
import ntpath
import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import shadeflow as sf
from benchmarks.support import captures
from shadeflow.io.encodings import linear_to_srgb
from shadeflow.pipeline.photos.manifest import list_photos

TILTS, SLANTS = np.radians(30 * np.arange(12)), np.radians([20, 40] * 6)
LIGHTS = np.c_[np.sin(SLANTS) * np.cos(TILTS), np.sin(SLANTS) * np.sin(TILTS), np.cos(SLANTS)]
VIEW = sf.render_mesh(sf.make_blob(32), 64)


@pytest.fixture
def shadeflow(run_command):
    return lambda arguments: run_command(f"photometric {arguments}")


def save_pot(encode=linear_to_srgb):
    Path("pot").mkdir()
    for number, light in enumerate(LIGHTS):
        color = np.maximum(VIEW.normals @ light, 0)[..., None] * [0.9, 0.6, 0.3]
        Image.fromarray(np.uint8(np.rint(255 * encode(color)))).save(f"pot/pot.{number}.png")
    Image.fromarray(VIEW.mask).save("pot/pot.mask.png")
    np.savetxt("pot/lights.txt", LIGHTS)


def compute_error(directory):
    return sf.angular_error(np.load(f"{directory}/normals.npy"), VIEW.normals)[VIEW.mask].mean()


@pytest.mark.parametrize(("encode", "name"), [(linear_to_srgb, "srgb"), (np.asarray, "linear")])
def test_encoding_of_untagged_images_is_fitted(shadeflow, encode, name):
    save_pot(encode)
    assert shadeflow("pot --lights pot/lights.txt --out out")[0] == 0
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["encoding"], summary["mask_source"], summary["warnings"]) == (name, "file", [])
    assert compute_error("out") < 1
    expected = 255 * linear_to_srgb(np.array([1, 2 / 3, 1 / 3]))
    assert np.allclose(np.asarray(Image.open("out/albedo.png"))[32, 32], expected, atol=4)
    assert b"property uchar red" in Path("out/surface.ply").read_bytes()[:400]


def test_output_lights_serve_as_manifest_and_light_file(shadeflow):
    save_pot()
    assert shadeflow("pot --out out")[0] == 0
    assert "lights.txt was not used" in Path("out/summary.json").read_text()
    entries = list_photos("out/lights.csv")
    assert sf.angular_error([entry.light for entry in entries], LIGHTS).max() < 6
    assert Path(entries[10].image).samefile("pot/pot.10.png")
    assert Path(entries[10].normals).samefile("out/normals.npy")
    assert shadeflow("out/lights.csv --out again")[0] == 0
    assert compute_error("again") == pytest.approx(compute_error("out"), abs=0.5)


def test_invalid_input_exits_without_output(shadeflow):
    save_pot()
    Image.new("L", (10, 12)).save("small.png")
    Image.new("L", (64, 64), 230).save("white.png")
    for arguments, cause in [
        ("pot/pot.0.png --out out", "two or more"),
        ("pot/pot.0.png small.png --out out", "small.png is 10 × 12 pixels"),
        ("pot/pot.0.png pot/pot.1.png --lights pot/lights.txt --out out", "12 lights for 2"),
        ("pot/lights.txt --out out", "names no images"),
        ("nowhere --out out", "does not exist"),
        ("pot --out pot", "contains the input images"),
        (
            "pot --lamp-distance 0 --out out",
            "--lamp-distance must be 'auto', 'far' or a number ≥ 0.3",
        ),
        ("pot --lamp-distance near --out out", "got near"),
        ("pot --ball 10,10 --out out", "--ball must be"),
        ("pot --ball 90,10,8 --out out", "outside pot/pot.0.png"),
        ("pot --ball 32,32,10 --out out", "pot.0.png shows no highlight"),
        ("pot --ambient small.png --out out", "small.png is 10 × 12 pixels"),
        ("pot --ambient white.png --out out", "white.png is as bright as"),
        ("pot --ambient nowhere.png --out out", "nowhere.png does not exist"),
    ]:
        status, message = shadeflow(arguments)
        assert (status, cause in message) == (2, True), message
        assert not Path("out").exists()


def test_uncalibrated_leaf_matches_calibrated(shadeflow, shared_data):
    leaf = shared_data / "captures/leaf"
    assert shadeflow(f"{leaf}/dirs.lp --out calibrated")[0] == 0
    assert shadeflow(f"{leaf} --out estimated")[0] == 0
    calibrated, estimated = (
        np.load(f"{directory}/normals.npy")[..., :2] for directory in ("calibrated", "estimated")
    )
    assert np.abs(estimated.mean(axis=(0, 1))).max() < 0.03
    assert (
        np.corrcoef(estimated.ravel(), (calibrated - calibrated.mean(axis=(0, 1))).ravel())[0, 1]
        > 0.7
    )


def test_owl_is_linear_and_consistent_without_lights(shadeflow, shared_data):
    owl = shared_data / "captures/owl"
    assert shadeflow(f"{owl} --lights {owl}/lights.txt --out calibrated")[0] == 0
    assert shadeflow(f"{owl} --out estimated")[0] == 0
    assert json.loads(Path("calibrated/summary.json").read_text())["encoding"] == "linear"
    both = [np.load(f"{directory}/normals.npy") for directory in ("calibrated", "estimated")]
    assert np.nanmean(sf.angular_error(*both)) < 10


def test_reconstruct_does_not_overwrite_measured_surface(shadeflow, run_command):
    save_pot()
    assert shadeflow("pot/pot.0.png pot/pot.5.png --out out")[0] == 0
    measured = Path("out/normals.npy").read_bytes()
    status, message = run_command("reconstruct pot/pot.0.png --out out")
    assert (status, "shadeflow photometric" in message) == (2, True)
    assert Path("out/normals.npy").read_bytes() == measured


@pytest.mark.parametrize(
    ("command", "max_bytes", "file"),
    [
        ("photometric pot/pot.0.png pot/pot.5.png", 20_000, "normals.npy"),
        ("reconstruct pot/pot.0.png", 20_000, "normals.npy"),
        ("integrate normals.npy", 5_000, "depth.tiff"),
    ],
)
def test_full_disk_error_names_file(run_command, command, max_bytes, file):
    """A limit on the size of files cuts a write short, as a full disk does."""
    resource = pytest.importorskip("resource")
    save_pot()
    np.save("normals.npy", VIEW.normals)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (max_bytes, limits[1]))
    try:
        status, message = run_command(f"{command} --out out")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (status, "disk is full" in message) == (2, True), message
    assert f"{Path('out', file)}: " in message
    assert not Path("out").exists()


def test_ball_lights_transfer_to_another_capture(shadeflow):
    lights, first, second = (
        captures.make_dome(1, 8),
        captures.make_relief(1),
        captures.make_relief(2),
    )
    captures.save_capture(
        Path("first"), captures.render_capture(first, lights, 1.5, ball=(63.5, 15.2, 12))
    )
    captures.save_capture(Path("second"), captures.render_capture(second, lights, 1.5))
    for image in Path("second").iterdir():
        image.rename(image.with_name(image.name.replace("shot", "coin")))
    assert shadeflow("first --ball 64,16,12 --out dome") == (0, "")
    assert not np.load("dome/normals.npy")[6:25, 55:73].any()
    assert shadeflow("second --lights dome/lights.csv --inside-out --out out") == (0, "")
    assert second.compute_error(np.load("out/normals.npy") * [-1, -1, 1]) < 2
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["lamp_distance"] == pytest.approx(1.5, rel=0.1)


def test_ball_alone_writes_lights_without_absolute_paths(shadeflow, monkeypatch):
    lights, black = captures.make_dome(2, 5), captures.make_relief(1)._replace(albedo=0)
    captures.save_capture(
        Path("ball"), captures.render_capture(black, lights, noise=0.001, ball=(40, 30, 16))
    )
    monkeypatch.setattr(os.path, "relpath", lambda *paths: ntpath.relpath("D:/ball", "C:/out"))
    assert shadeflow("ball --ball 40,30,16 --out out")[0] == 0
    entries = list_photos("out/lights.csv", require_files=False)
    assert sf.angular_error([entry.light for entry in entries], lights).max() < 3
    assert Path(entries[0].image) == Path("out/shot_1.jpg")


def test_linear_grey_ball_matches_sphere(shadeflow, shared_data):
    source = shared_data / "captures/grey_ball"
    assert shadeflow(f"{source} --lights {source}/lights.txt --out out")[0] == 0
    normals = np.load("out/normals.npy")
    rows, columns = np.nonzero(normals.any(axis=-1))
    radius = np.sqrt(len(rows) / np.pi)
    x, y = (columns - columns.mean()) / radius, (rows.mean() - rows) / radius
    sphere = np.c_[x, y, np.sqrt(np.maximum(1 - x**2 - y**2, 0))]
    assert sf.angular_error(normals[rows, columns], sphere).mean() < 6


def test_foreign_files_are_protected_unless_forced(shadeflow, monkeypatch):
    save_pot()
    Path("out").mkdir()
    Path("out/mask.png").write_bytes(Path("pot/pot.mask.png").read_bytes())
    Path("out/lights.csv").write_text("user data")
    pair = "pot/pot.0.png pot/pot.5.png --out out"
    with monkeypatch.context() as patch:
        patch.setattr("shadeflow.photometric.solver.solve_capture", pytest.fail)
        for options, cause in [("", "not a recorded output"), ("--mask out/mask.png", "an input")]:
            status, message = shadeflow(f"{pair} {options}")
            assert (status, cause in message, "--force" in message) == (2, True, True)
    assert Path("out/lights.csv").read_text() == "user data"
    assert shadeflow(f"{pair} --force")[0] == 0
    assert len(list_photos("out/lights.csv")) == 2


def test_ambient_is_recorded_and_stale_outputs_are_removed(shadeflow):
    save_pot()
    Image.new("RGB", (64, 64), (10, 20, 30)).save("unlit.png")
    pair = f"{Path.cwd()}/pot/pot.0.png {Path.cwd()}/pot/pot.5.png --out out --encoding srgb"
    assert shadeflow(f"{pair} --ambient {Path.cwd()}/unlit.png --solid")[0] == 0
    ambient = np.load("out/" + json.loads(Path("out/summary.json").read_text())["ambient_image"])
    assert np.allclose(255 * linear_to_srgb(ambient), np.full((64, 64, 3), (10, 20, 30)), atol=0.01)
    assert not any(os.fsencode(Path.cwd()) in path.read_bytes() for path in Path("out").iterdir())
    assert shadeflow(pair)[0] == 0
    assert not Path("out/ambient.npy").exists() and not Path("out/solid.stl").exists()


def test_save_protects_foreign_files(shadeflow):
    images = [sf.shade(VIEW.normals, light) for light in LIGHTS[[0, 5]]]
    result = sf.photometric_stereo(images, VIEW.mask, LIGHTS[[0, 5]])
    Path("lights.csv").write_text("user data")
    with pytest.raises(sf.InputError, match=r"lights\.csv"):
        result.save(".")
    assert os.listdir() == ["lights.csv"]  # noqa: PTH208
    result.save(".", force=True)
    assert Path("lights.csv").read_text().startswith("page,lx,ly,lz")
