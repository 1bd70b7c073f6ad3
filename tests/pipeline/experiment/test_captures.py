"""Photographs with measured lights as a study's shape."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from typer.testing import CliRunner

import shadeflow as sf
from shadeflow.cli.app import build_app
from shadeflow.io.images import read_image
from shadeflow.pipeline.experiment import captures
from shadeflow.pipeline.experiment.capture_files import list_capture_files
from shadeflow.pipeline.experiment.captures import Crop, check_light_axes, read_capture
from shadeflow.reconstruction.paper.options import PAPER_IMAGE_WEIGHT
from tests.photographs import ALBEDO, make_ellipsoid_normals, make_spiral_lights, write_capture


def read_view(directory, count=3, size=32, normal_map="opengl"):
    return read_capture(list_capture_files(directory, count), size, normal_map)


@pytest.mark.parametrize(("layout", "size"), [("sheet", 32), ("diligent", 128)])
def test_downsampled_images_equal_shading_of_reference(layout, size, tmp_path):
    view = read_view(write_capture(tmp_path / "object", layout), size=size)
    assert view["pictures"].shape == (3, size, size)
    assert view["albedo"] == pytest.approx(ALBEDO, rel=0.005)
    for image, light in zip(view["pictures"], view["lights"], strict=True):
        assert np.abs(image - ALBEDO * sf.shade(view["normals"], light)).mean() < 0.001
    # The object is 71 pixels wide, and is never upsampled.
    assert view["mask"].any(axis=0).sum() == pytest.approx(min(0.92 * size, 71), abs=1.5)
    assert list(check_light_axes(view)) == []


def test_only_selected_well_separated_images_are_decoded(tmp_path, monkeypatch):
    directory, decoded = write_capture(tmp_path / "object", "diligent", 96), []
    monkeypatch.setattr(captures, "read_image", lambda *a: decoded.append(a) or read_image(*a))
    lights = read_view(directory, 7)["lights"]
    assert len(decoded) == 7
    assert lights[0] == pytest.approx(make_spiral_lights(96)[0], abs=1e-5)
    assert min(sf.angular_error(*pair) for pair in combinations(lights, 2)) > 25


@given(rows=st.integers(20, 90), columns=st.integers(20, 90), size=st.integers(16, 64))
def test_image_border_does_not_become_a_silhouette(rows, columns, size):
    mask = np.ones((rows, columns), bool)
    assert Crop(mask, size).mask.all()
    mask[:5] = False
    crop = Crop(mask, size)
    assert crop.mask[-1].all() and max(crop.mask.shape) <= size
    assert crop.downsample(3 * mask[..., None])[crop.mask] == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("normals.npy", None, "has no reference normals"),
        ("mask.png", None, "has no mask"),
        ("lights.csv", None, "has no lights"),
        ("001.png", None, "names 001.png, which is missing"),
        ("001.png", np.ones((9, 8), np.uint8), "001.png is 8×9 but .*mask.png is 90×70"),
        ("normals.npy", make_ellipsoid_normals()[1:], "normals.npy is 90×69 but its mask is 90×70"),
        (
            "normals.npy",
            make_ellipsoid_normals() * [1, -1, 1],
            "normals.npy cannot .*`normal_map: directx`",
        ),
        ("normals.npy", make_ellipsoid_normals() * [1, -1, -1], "`normal_map: opencv`"),
        (
            "normals.npy",
            make_ellipsoid_normals() * (np.arange(90) > 35)[:, None],
            "has no normal on 2.%",
        ),
        ("lights.csv", "file,lx,ly,lz\n001.png,0,0,1", "has 1 lights, but lights.count is 3"),
        ("lights.csv", "file,lx,ly,lz\n001.png,0,0,0", "has no light for 001.png"),
    ],
)
def test_invalid_capture_error_names_the_file(name, content, message, tmp_path):
    file = write_capture(tmp_path / "object") / name
    if content is None:
        file.unlink()
    elif isinstance(content, str):
        file.write_text(content)
    elif name.endswith(".npy"):
        np.save(file, content)
    else:
        Image.fromarray(content).save(file)
    with pytest.raises(sf.InputError, match=message):
        read_view(file.parent)


def test_normal_map_converts_axes_and_mirrored_lights_warn(tmp_path):
    view = read_view(directory := write_capture(tmp_path / "object"))
    np.save(directory / "normals.npy", make_ellipsoid_normals() * [1, -1, -1])
    assert read_view(directory, normal_map="opencv")["normals"] == pytest.approx(
        view["normals"], abs=1e-3
    )
    [warning] = check_light_axes(view | {"lights": view["lights"] * [1, -1, 1]})
    assert "lights' y reversed" in warning


@pytest.mark.parametrize("ambient_level", [0, 0.15])
def test_photometric_output_is_a_shape_with_the_true_albedo(ambient_level, tmp_path):
    directory, output_directory = write_capture(tmp_path / "object"), tmp_path / "out"
    (directory / "normals.npy").unlink()
    if ambient_level:
        ambient = np.rint(65535 * ambient_level * make_ellipsoid_normals()[..., 2]).astype(
            np.uint16
        )
        for path in directory.glob("0*.png"):
            samples = np.rint(65535 * read_image(path, "linear").values[..., 0]).astype(np.uint16)
            Image.fromarray(samples + ambient).save(path)
        Image.fromarray(ambient).save(directory / "ambient.png")
    arguments = ["photometric", directory, "--lights", directory / "lights.csv"]
    arguments += ["--encoding", "linear", "--out", output_directory]
    assert CliRunner().invoke(build_app(), list(map(str, arguments))).exit_code == 0
    view = read_view(output_directory)
    assert view["albedo"] == pytest.approx(ALBEDO, rel=0.02)
    for image, light in zip(view["pictures"], view["lights"], strict=True):
        shading = sf.shade(view["normals"], light)
        assert np.abs(image / view["albedo"] - shading)[view["mask"]].mean() < 0.02


@cache
def measure_robust_error(root, method):
    errors, solver = [], {"loss": "robust", "image_weight": PAPER_IMAGE_WEIGHT, "restarts": 0}
    for view in read_real_views(root):
        for image, light in zip(view["pictures"], view["lights"], strict=True):
            scene = image, view["mask"], light, "point", view["albedo"]
            normals = sf.reconstruct(*scene, method, solver=solver).normals
            errors.append(np.nanmean(sf.angular_error(normals, view["normals"], view["mask"])))
    return np.mean(errors)


@cache
def read_real_views(root):
    return [read_view(directory, 7, 128) for directory in sorted(root.iterdir())]


@pytest.mark.parametrize(
    ("method", "max_error_deg"),
    [
        ("gradient", 23),
        ("intensity", 20.3),
        pytest.param("intensity", 19, marks=pytest.mark.xfail(reason="it has 19.9°", strict=True)),
    ],
)
def test_robust_loss_error_on_real_captures(shared_data, method, max_error_deg):
    assert measure_robust_error(shared_data / "photos", method) <= max_error_deg
