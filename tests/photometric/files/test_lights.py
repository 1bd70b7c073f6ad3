from pathlib import Path

import numpy as np
import pytest

from shadeflow.core.errors import InputError
from shadeflow.photometric.files.lights import read_lights

IMAGES = [Path("owl.10.png"), Path("owl.9.png")]


@pytest.mark.parametrize(
    "text",
    [
        "0.5 -0.25 1\n0 0.5 1\n",
        "2\r\n0.5\t-0.25\t1\r\n\r\n0\t5e-1\t1",
        "\ufeff# my dome\n0.5,-0.25,1\n0, 0.5, 1\n",
        "0,5 -0,25 1\n0 0,5 1\n",
        "0,5;-0,25;1\n0;0,5;1\n",
        "x,y,z\n0.5,-0.25,1\n0,0.5,1\n",
        "2\nC:\\My Captures\\OWL.10.PNG 0 0.5 1\nC:\\My Captures\\OWL.9.PNG 0.5 -0.25 1\n",
        '"owl.10.jpg" 0 0.5 1\n"owl.9.jpg" 0.5 -0.25 1\n',
        "file,lx,ly,lz\nowl.10.png,0,0.5,1\nowl.9.png,0.5,-0.25,1\n",
        "LZ;LX;LY;Image\n1;0;0,5;owl.10.png\n1;0,5;-0,25;owl.9.png\n",
        "name,lx,ly,lz\nowl.10.png,0,0.5,1\nowl.9.png,0.5,-0.25,1\n",
        "name,lx,ly,lz\nowl.10,0,0.5,1\nowl.9,0.5,-0.25,1\n",
        "name,Bild,Dir X,Dir Y,Dir Z\nb,owl.10.png,0,0.5,1\na,owl.9.png,0.5,-0.25,1\n",
        "Picture x y z\nowl.10.png 0 0.5 1\nowl.9.png 0.5 -0.25 1\n",
        "x,y,z,intensity\n0.25,-0.125,0.5,2\n0,1,2,0.5\n",
        "file,lx,ly,lz\nowl.10.png,0,0.5,1\nowl.9.png,0.5,-0.25,1\nTotal,0.5,0.25,2\n",
        "0.5 -0.25 1\n0 0.5 1\nSum: 0.5 0.25 2\n",
        '"0.5","-0.25","1"\n"0","0.5","1"\n',
        '" 0.5"," 0"\n"-0.25"," 0.5"\n" 1"," 1"\n',
        "1 0.5 -0.25 1\n2 0 0.5 1\n",
        "0.5, 0\n-0.25, 0.5\n1, 1\n",
        ",owl.10.png,owl.9.png\nx,0,0.5\ny,0.5,-0.25\nz,1,1\n",
        "2\nball10.jpg 0 0.5 1\nball9.jpg 0.5 -0.25 1\n",
        "2\nwest.jpg 0.5 -0.25 1\nnorth.jpg 0 0.5 1\n",
    ],
)
def test_all_formats_parse_identically(tmp_path, text):
    (path := tmp_path / "lights.txt").write_text(text, encoding="utf-8")
    assert read_lights(path).match_images(IMAGES).vectors == [(0, 0.5, 1), (0.5, -0.25, 1)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "lists no lights"),
        ("3\n0 0 1\n0 1 1\n", "count of 3"),
        ("0 0 1\n0 1\n", "line 2"),
        ("0 0 1\n0 nan 1\n", "line 2"),
        ("0 0 1 0.5\n0 1 1 0.5\n", "more than three"),
        ("0 0 1\n0 1 1\n1 0 1\n", "3 lights for 2 images"),
        ("owl.9.png 0 0 1\ncat.png 0 1 1\n", "no light for owl.10.png"),
    ],
)
def test_error_names_file_and_cause(tmp_path, text, cause):
    (path := tmp_path / "lights.txt").write_text(text)
    with pytest.raises(InputError, match=f"lights.txt.*{cause}"):
        read_lights(path).match_images(IMAGES)


def test_images_with_foreign_paths_are_found_by_name(tmp_path):
    (path := tmp_path / "dome.lp").write_text("2\nD:\\rti\\A 1.JPG 0 0 1\n/home/me/b.jpg 0 1 1\n")
    (tmp_path / "a 1.jpg").touch()
    with pytest.raises(InputError, match=r"b\.jpg, which is missing"):
        read_lights(path).find_images()
    (tmp_path / "b.jpg").touch()
    assert [file.name for file in read_lights(path).find_images()] == ["a 1.jpg", "b.jpg"]


@pytest.mark.parametrize("count", range(3, 9))
@pytest.mark.parametrize("delimiter", [" ", ",", ";", "\t"])
def test_rows_columns_and_sum_row_parse_identically(tmp_path, count, delimiter):
    lights = np.c_[np.random.default_rng(count).normal(0, 0.5, (count, 2)), np.ones(count)]
    lights /= np.linalg.norm(lights, axis=1, keepdims=True)
    for table in (lights, lights.T, np.vstack([lights, lights.sum(axis=0)])):
        np.savetxt(path := tmp_path / "lights.txt", table, "%.5f", delimiter)
        assert np.allclose(read_lights(path).vectors, lights, atol=1e-5)


def test_unmatched_names_are_matched_by_order(tmp_path):
    (path := tmp_path / "dome.lp").write_text("2\nball1.jpg 0 0 1\nball2.jpg 0 1 1\n")
    (note,) = read_lights(path).match_images(IMAGES).assumptions
    assert "by order: owl.9.png has that of ball1.jpg" in note


@pytest.mark.parametrize("strengths", ["2\n0,5\n", "2 2 2\n0.5 0.5 0.5\n", "2 0.5\n"])
def test_sidecar_files_provide_strengths_and_names(tmp_path, strengths):
    (path := tmp_path / "light_directions.txt").write_text("0 0 1\n0.6 0 0.8\n")
    (tmp_path / "filenames.txt").write_text("owl.10.png\nowl.9.png\n")
    (tmp_path / "light_intensities.txt").write_text(strengths)
    lights = read_lights(path).match_images(IMAGES)
    assert np.allclose(lights.vectors, [(0, 0, 2), (0.3, 0, 0.4)])
    assert "light_intensities.txt" in lights.assumptions[0]
    (tmp_path / "light_intensities.txt").write_text("1\n2\n3\n")
    with pytest.raises(InputError, match=r"light_intensities\.txt must hold"):
        read_lights(path)
