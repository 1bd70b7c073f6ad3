from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from PIL import Image

import shadeflow as sf
from shadeflow.cli.commands.patches import parse_patch
from shadeflow.local_shape.stimuli import make_aperture, make_stimuli


def read_images(table):
    return np.array([Image.open(Path("out", name)) for name in table["file"]], int)


def test_table_reproduces_near_identical_images_of_distinct_shapes(run_command):
    options = "--patch slant=30,k1=1,k2=-0.4,f=0.5 --light 0,3,4 --size 33 --tolerance 3"
    assert run_command(f"stimuli --metamers 30 --out out {options}") == (0, "")
    table = pd.read_csv("out/stimuli.csv")
    levels, aperture = read_images(table), make_aperture(33)
    assert levels.shape == (30, 33, 33)
    assert np.ptp(levels, axis=0).max() == 3
    assert np.ptp(levels[0][aperture]) > 30
    assert (levels[:, ~aperture] == levels[0, 16, 16]).all()
    assert table["difference_levels"].tolist() == np.abs(levels - levels[0]).max((1, 2)).tolist()

    patches = sf.Patch.from_degrees(**table.loc[:, "slant_deg":"i"])
    lights, [radius] = table[["lx", "ly", "lz"]], set(table["radius"])
    rendered = sf.render_patch(patches, lights, 33, radius)
    assert rendered.mask[:, aperture].all()
    assert_allclose(255 * rendered.image[:, aperture], levels[:, aperture], atol=0.51)
    assert table.loc[0, ["slant_deg", "k1", "k2", "f", "ly"]].tolist() == [30, 1, -0.4, 0.5, 0.6]
    assert np.median(sf.angular_error(patches.normal(), patches[0].normal())) > 20
    linear = sf.read_photograph("out/stimulus-000.png", mask="none").image
    assert_allclose(255 * linear, levels[0], atol=0.01)


@settings(max_examples=8)
@given(st.integers(0, 999), st.integers(1, 40), st.integers(8, 40))
def test_stimuli_fill_aperture_within_tolerance(seed, tolerance, size):
    rng = np.random.default_rng(seed)
    patch = sf.Patch(rng.uniform(0, 1.3), *rng.normal(size=8))
    light = patch.frame() @ sf.Patch(rng.uniform(0, 1.3), rng.normal()).normal()
    stimuli = make_stimuli(patch, light, 6, size, tolerance, seed)
    image, mask, _ = sf.render_patch(stimuli.patches, stimuli.lights, size, stimuli.radius)
    assert (mask & (image > 0) & (image <= 1))[:, make_aperture(size)].all()
    assert np.ptp([stimuli.render_image(n, size) for n in range(6)], axis=0).max() <= tolerance


def test_rerun_removes_surplus_images_and_depends_only_on_seed(run_command):
    def write_table(options):
        assert run_command(f"stimuli --size 8 --out out {options}") == (0, "")
        return Path("out/stimuli.csv").read_text()

    write_table("--metamers 5")
    Path("out/stimulus-099.png").touch()
    assert write_table("--metamers 2") == write_table("--metamers 2")
    assert write_table("--metamers 2") != write_table("--metamers 2 --seed 1")
    names = sorted(path.name for path in Path("out").glob("*.png"))
    assert names == ["stimulus-000.png", "stimulus-001.png", "stimulus-099.png"]


def test_foreign_file_is_replaced_only_with_force(run_command):
    Path("stimulus-001.png").write_text("user data")
    status, error = run_command("stimuli --metamers 2 --size 8 --out .")
    assert status == 2 and "--force" in error
    assert Path("stimulus-001.png").read_text() == "user data"
    assert run_command("stimuli --metamers 2 --size 8 --out . --force") == (0, "")
    assert np.asarray(Image.open("stimulus-001.png")).shape == (8, 8)


def test_plane_warns_of_low_contrast(run_command):
    status, errors = run_command("stimuli --metamers 3 --size 8 --out out --patch slant=10")
    assert (status, "nearly uniform" in errors) == (0, True)


def test_parse_patch_accepts_case_spacing_and_unicode():
    assert parse_patch(" Slant_deg = 45°, K1=−2; f=1e-1,") == {"slant_deg": 45, "k1": -2, "f": 0.1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--metamers 0", "--metamers must be from 1 to 10,000; got 0"),
        ("--size 100000", "--size must be from 8 to 4,096"),
        ("--tolerance 0", "--tolerance must be from 1 to 255"),
        ("--patch k3=1", "'k3=1'"),
        ("--patch k1=nan", "'k1=nan'"),
        ("--patch k1=1e200", "unit of length"),
        ("--patch k1=1,k1=2", "k1 twice"),
        ("--patch slant=90", "below 90°; got 90°"),
        ("--light auto", "--light must be a nonzero vector"),
        ("--light 0,0,-1", "--light does not illuminate the patch"),
    ],
)
def test_invalid_input_prints_one_line_and_writes_nothing(run_command, options, message):
    status, errors = run_command(f"stimuli --metamers 3 --out out {options}")
    assert (status, errors.count("\n")) == (2, 1)
    assert message in errors
    assert not Path("out").exists()
