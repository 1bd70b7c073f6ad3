import errno
import subprocess
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from shadeflow.io.image_writers import encode_png, write_float_tiff, write_png, write_quantized_png
from shadeflow.io.images import read_image
from tests.io.image_files import UINT8_RGB, UINT16_RGB


@pytest.mark.parametrize(
    "samples",
    [UINT16_RGB, UINT16_RGB[::-1, :, 0], UINT8_RGB, np.dstack([UINT8_RGB, UINT8_RGB[..., 0]])],
)
def test_png_is_lossless(samples):
    assert_array_equal(imagecodecs.png_decode(encode_png(samples)), samples, strict=True)


def test_png_has_no_color_metadata(tmp_path):
    write_png(tmp_path / "a.png", UINT16_RGB)
    image = read_image(tmp_path / "a.png")
    assert (image.encoding, image.is_encoding_assumed, image.warnings) == ("linear", True, ())


def test_quantized_png_reserves_level_zero_for_background(tmp_path):
    values, mask = np.array([[1.0, 3.0, 9.0]]), np.array([[True, True, False]])
    write_quantized_png(tmp_path / "a.png", values, mask, offset=1, scale=0.5)
    assert_array_equal(imagecodecs.png_decode((tmp_path / "a.png").read_bytes()), [[1, 4, 0]])


def test_float_tiff_is_lossless_and_has_no_data_tag(tmp_path):
    values = np.float32(UINT16_RGB[..., 0] / 7)
    write_float_tiff(tmp_path / "a.tiff", values, no_data=0)
    with tifffile.TiffFile(tmp_path / "a.tiff") as file:
        assert_array_equal(file.asarray(), values, strict=True)
        assert file.pages.first.tags["GDAL_NODATA"].value == "0"


@pytest.mark.skipif(sys.platform == "win32", reason="requires RLIMIT_FSIZE")
def test_incomplete_png_write_raises_os_error(tmp_path):
    script = """
import resource, numpy as np
from shadeflow.io.image_writers import write_png
resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
for size in (10, 300):
    try:
        write_png("a.png", np.random.randint(0, 65536, (size, size, 3), "u2"))
    except OSError as error:
        print(error.errno)
"""
    command = [sys.executable, "-B", "-c", script]
    process = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert (process.stdout.split(), process.stderr) == ([str(errno.ENOSPC)] * 2, "")
    assert not list(tmp_path.iterdir())


def test_process_with_configured_garbage_collector_exits_without_output(tmp_path):
    write_png(tmp_path / "a.png", UINT16_RGB)
    script = """
from shadeflow.core.garbage_collection import configure_garbage_collector
from shadeflow.io.images import read_image
configure_garbage_collector()
print(read_image("a.png").values.shape)
"""
    command = [sys.executable, "-c", script]
    process = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert (process.stdout, process.stderr) == ("(9, 13, 3)\n", "")
