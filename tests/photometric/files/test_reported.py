"""The reported captures, each with the command that it came with."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import shadeflow as sf
from shadeflow.photometric.ball import Ball
from shadeflow.photometric.files.capture import read_capture
from shadeflow.photometric.files.discovery import find_capture_files
from shadeflow.photometric.solver import solve_capture


def find_command_files(directory):
    _, _, source, *rest = shlex.split((directory / "command.txt").read_text())
    options = dict(zip(rest[::2], rest[1::2], strict=True))
    lights = directory / options["--lights"] if "--lights" in options else None
    return find_capture_files([directory / source], lights, options.get("--mask", "auto"))


def solve_and_score(directory: Path, ball=None):
    """Return the error, the expected error and the warnings."""
    capture, _ = read_capture(find_command_files(directory), ball=ball)
    result = solve_capture(capture)
    truth = np.load(directory / "truth.npy").astype(float)
    assert result.mask[truth.any(axis=-1)].mean() > 0.99
    error = np.nanmean(sf.angular_error(result.normals, truth))
    return (
        error,
        np.nanmean(result.expected_error),
        " ".join(result.warnings),
    )


@pytest.fixture
def reported(shared_data):
    return shared_data / "reported/captures"


@pytest.mark.parametrize(
    "name",
    [
        *("clean_blob", "near_dome", "near_handheld", "ambient_frame", "ball_in_frame"),
        *("ball_in_frame_unknown", "lamp_positions", "gamma_tiff16", "diligent_folder"),
        *("orientation_90", "orientation_all"),
    ],
)
def test_capture_is_accurate_without_warnings(reported, name):
    ball = Ball(16, 16, 12) if name == "ball_in_frame_unknown" else None
    error, expected, warnings = solve_and_score(reported / name, ball)
    assert (error < min(2, 2 * expected), warnings) == (True, "")


@pytest.mark.parametrize(
    ("name", "cause", "max_error"),
    [
        ("screen_lit", "ambient light", 3),
        ("ball_normals_as_lights", "slants all seem too small", 90),
        ("relief_unknown", "`inside_out=True`", None),
        ("four_sides", "too deep or too flat", 3),
        ("flatbed_turned", "moved", None),
    ],
)
def test_warning_names_cause(reported, name, cause, max_error):
    error, expected, warnings = solve_and_score(reported / name)
    assert cause in warnings and error < (max_error or 2 * expected)


def test_unspecified_ball_is_reported(reported):
    (warning,) = read_capture(find_command_files(reported / "ball_in_frame_unknown"))[0].warnings
    assert "`ball=16,16," in warning


@pytest.mark.parametrize(
    ("name", "clean"),
    [
        *((name, "clean_blob") for name in ("reused_dome_lp", "lights_in_columns", "named_column")),
        ("orientation_180", "clean_relief"),
    ],
)
def test_variant_matches_clean_capture(reported, name, clean):
    actual, expected = (
        read_capture(find_command_files(reported / entry))[0] for entry in (name, clean)
    )
    assert_allclose(actual.metadata.lights, expected.metadata.lights, atol=1e-4)
    assert np.abs(np.subtract(actual.stack.images, expected.stack.images)).mean() < 0.02
