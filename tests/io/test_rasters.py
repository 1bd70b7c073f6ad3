"""Invalid input gives an image or an `InputError`, with bounded memory and no codec output."""

import json
import os
import struct
import subprocess
import sys
import warnings
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import scipy.io

from shadeflow.core.errors import InputError
from shadeflow.io.images import read_image
from tests.io.image_files import (
    UINT8_RGB,
    UINT16_RGB,
    encode_with_pillow,
    make_chunk,
    make_dng,
    make_exr,
    make_gamma_chunk,
    make_icc_chunk,
    make_png,
    make_tiff,
    overwrite_tiff_tags,
    patch_bytes,
    write_to_bytes,
)

GRAY = UINT16_RGB[..., 0]
EXR = make_exr(("y", {"Y": GRAY}))
HEIC = Path(__file__).with_name("heic").joinpath("rotated.heic").read_bytes()
MAT = write_to_bytes(scipy.io.savemat, {"a": UINT8_RGB[:5, :5]})
DNG = make_dng(np.full((24, 24, 3), 0.5))
ROUND_COUNT = int(os.environ.get("SHADEFLOW_FUZZ_ROUNDS", 30))


def make_npy_header(*shape):
    return write_to_bytes(
        np.lib.format.write_array_header_1_0,
        {"descr": "<f8", "fortran_order": False, "shape": shape},
    )


def resize_exr_window(name, size):
    return patch_bytes(EXR, name, len(name) + 11, "<4i", 0, 0, size, size)


VOLUME = make_tiff(
    np.zeros((2, 16, 16), "u1"), volumetric=True, tile=(16, 16), photometric="minisblack"
)
OVERSIZED = {
    "png": (make_png(UINT8_RGB, size=(8001, 8000)), "64 megapixels"),
    "png with no data": (make_png(UINT16_RGB, size=(8000, 8000)), "truncated"),
    "jpeg": (
        patch_bytes(encode_with_pillow(UINT8_RGB, "jpeg"), b"\xff\xc0", 5, ">HH", 10_000, 10_000),
        "64 megapixels",
    ),
    "huge jpeg": (
        patch_bytes(encode_with_pillow(UINT8_RGB, "jpeg"), b"\xff\xc0", 5, ">HH", 60_000, 60_000),
        "64 megapixels",
    ),
    "gif": (
        patch_bytes(encode_with_pillow(UINT8_RGB, "gif"), b"GIF", 6, "<HH", 13_000, 13_000),
        "64 megapixels",
    ),
    "webp": (
        patch_bytes(encode_with_pillow(UINT8_RGB, "webp"), b"VP8 ", 14, "<HH", 16_000, 16_000),
        "64 megapixels",
    ),
    "bmp": (
        patch_bytes(encode_with_pillow(UINT8_RGB, "bmp"), b"BM", 18, "<II", 9000, 9000),
        "64 megapixels",
    ),
    "avif": (
        patch_bytes(encode_with_pillow(UINT8_RGB, "avif"), b"ispe", 8, ">II", 16_000, 16_000),
        "64 megapixels",
    ),
    "heic": (patch_bytes(HEIC, b"ispe", 8, ">II", 16_000, 16_000), "64 megapixels|corrupt"),
    "raw": (overwrite_tiff_tags(DNG, ImageWidth=9000, ImageLength=9000), "64 megapixels"),
    "tga": (
        patch_bytes(encode_with_pillow(UINT8_RGB, "tga"), b"", 12, "<HH", 9000, 9000),
        "64 megapixels",
    ),
    "dds": (
        patch_bytes(encode_with_pillow(UINT8_RGB, "dds"), b"DDS", 12, "<II", 9000, 9000),
        "64 megapixels",
    ),
    "matlab": (
        patch_bytes(MAT, b"IM", 34, "<II", 9000, 9000),
        "64 megapixels",
    ),
    "matlab's type": (patch_bytes(MAT, b"\1\0a\0", 6, "B", 249), "corrupt"),
    "matlab's values": (patch_bytes(MAT, b"\1\0a\0", 10, "<I", 2**31), "corrupt"),
    "tiff": (
        overwrite_tiff_tags(make_tiff(GRAY), ImageWidth=9000, ImageLength=9000),
        "64 megapixels",
    ),
    "tiff's depth": (overwrite_tiff_tags(VOLUME, ImageDepth=2_000_000), "volumetric|corrupt"),
    "tiff's tiles": (
        overwrite_tiff_tags(make_tiff(GRAY, tile=(16, 16)), TileWidth=40_000, TileLength=40_000),
        "64 megapixels",
    ),
    "tiff's channels": (
        overwrite_tiff_tags(
            make_tiff(GRAY), ImageWidth=4000, ImageLength=4000, SamplesPerPixel=900
        ),
        "256 million|corrupt",
    ),
    "tiff's jpeg": (
        patch_bytes(
            make_tiff(UINT8_RGB, compression="jpeg"), b"\xff\xc0", 5, ">HH", 30_000, 30_000
        ),
        "corrupt",
    ),
    "exr's data": (resize_exr_window(b"dataWindow", 20_000), "64 megapixels|corrupt"),
    "exr's display": (resize_exr_window(b"displayWindow", 20_000), "64 megapixels"),
    "pgm": (b"P5 100000 100000 255\n", "64 megapixels|corrupt"),
    "pfm with no data": (b"PF 8000 8000 -1\n", "truncated"),
    "pgm's long token": (b"P2 300 300 255 " + b"1 " * 50_000 + b"1" * 50_000, "truncated"),
    "npy": (make_npy_header(90_000, 90_000), "64 megapixels"),
    "npy with no data": (make_npy_header(8000, 8000, 4), "truncated"),
    "npy's header": (b"\x93NUMPY\2\0\xff\xff\xff\x7f", "corrupt|memory"),
}

# Prints the result of each file, and finally the growth of the peak resident memory in kB.
READER_SCRIPT = """
import json, sys, rawpy, scipy.io
from shadeflow.core.errors import InputError
from shadeflow.io.images import read_image
read_peak = lambda: int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
initial_peak = read_peak()
for path in sys.argv[1:]:
    try:
        print(json.dumps(f"read {read_image(path).values.shape}"))
    except InputError as error:
        print(json.dumps(str(error)))
print(read_peak() - initial_peak)
"""


@pytest.fixture(scope="module")
def oversized_results(tmp_path_factory):
    """The result of each file, from one subprocess, and its memory growth as "peak_kb"."""
    if sys.platform != "linux":
        pytest.skip("reads the peak memory from /proc")
    compressor = zlib.compressobj(1)
    text = b"".join(compressor.compress(bytes(10**6)) for _ in range(120)) + compressor.flush()
    files = {name: content for name, (content, _) in OVERSIZED.items()}
    files["text"] = make_png(UINT8_RGB, make_chunk(b"zTXt", b"note\0\0" + text))
    directory = tmp_path_factory.mktemp("oversized")
    for name, content in files.items():
        (directory / name).write_bytes(content)
    command = [sys.executable, "-c", READER_SCRIPT, *(directory / name for name in files)]
    lines = subprocess.check_output(command, timeout=300).splitlines()
    return dict(zip([*files, "peak_kb"], map(json.loads, lines), strict=True))


@pytest.mark.parametrize("case", OVERSIZED)
def test_invalid_declared_size_is_rejected(oversized_results, case):
    assert any(cause in oversized_results[case] for cause in OVERSIZED[case][1].split("|")), (
        oversized_results[case]
    )


def test_oversized_files_and_png_text_allocate_little_memory(oversized_results):
    assert oversized_results["text"] == "read (9, 13, 3)"
    assert oversized_results["peak_kb"] < 100_000


def update_checksums(content):
    """Recompute a PNG's checksums, so that a mutation reaches the chunk parsers."""
    start = 8
    while content.startswith(b"\x89PNG") and start + 12 <= len(content):
        end = start + 8 + int.from_bytes(content[start : start + 4])
        content[end : end + 4] = struct.pack(">I", zlib.crc32(content[start + 4 : end]))
        start = end + 4
    return bytes(content)


PROFILE = imagecodecs.cms_profile("adobergb")
EXIF = b"II*\0\x08\0\0\0\x01\0\x12\x01\x03\0\x01\0\0\0\x06\0\0\0\0\0\0\0"
SEEDS = {
    "png": make_png(
        UINT8_RGB[:2],
        make_gamma_chunk(0.5),
        make_chunk(b"cHRM", bytes(range(32))),
        make_chunk(b"eXIf", EXIF),
    ),
    "png with codes": make_png(
        UINT16_RGB[:2], make_chunk(b"cICP", bytes([9, 16, 0, 0])), make_icc_chunk(PROFILE)
    ),
    "jpeg": encode_with_pillow(UINT8_RGB, "jpeg", icc_profile=PROFILE, exif=b"Exif\0\0" + EXIF),
    "tiff": make_tiff(
        UINT16_RGB[:2],
        photometric="rgb",
        extratags=[(318, "2I", 2, (1, 3, 1, 3)), (274, "H", 1, 6)],
    ),
    "float tiff": make_tiff(np.ones((2, 2, 4), "f4"), photometric="rgb", extrasamples=[1]),
    "avif": encode_with_pillow(UINT8_RGB, "avif", exif=EXIF),
    "heic": HEIC,
    "raw": DNG,
    "tga": encode_with_pillow(UINT8_RGB[:2], "tga"),
    "dds": encode_with_pillow(UINT8_RGB, "dds", pixel_format="DXT5"),
    "matlab": MAT,
    "exr": EXR,
    "ppm": b"P6\n# note\n2 2\n65535\n" + bytes(24),
    "plain pgm": b"P2 3 2 15\n1 2 3\n4 5 6\n",
    "pbm": b"P4 9 2\n\xa0\x60\1\2",
    "pfm": b"Pf\n2 2\n-1.0\n" + bytes(16),
    "npy": write_to_bytes(np.save, np.ones((3, 2))),
    "npz": write_to_bytes(np.savez_compressed, image=np.ones((3, 2))),
}


@pytest.mark.parametrize("format_name", SEEDS)
def test_mutated_file_gives_image_or_input_error(write_file, format_name, capfd):
    """Set SHADEFLOW_FUZZ_ROUNDS for a longer search."""
    rng, rejected_count = np.random.default_rng(0), 0
    read_image(write_file(SEEDS[format_name]))
    for _ in range(ROUND_COUNT):
        content = bytearray(SEEDS[format_name])
        for index in rng.integers(len(content), size=rng.integers(1, 4)):
            tokens = [rng.bytes(1), rng.bytes(1), b"\0", b"\xff\xff", b"-", b"9", b"e9", b""]
            token = tokens[rng.integers(len(tokens))]
            content[index : index + max(len(token), 1)] = token
        try:
            image = read_image(write_file(update_checksums(content)))
        except InputError as error:
            assert "image.any" in str(error)
            rejected_count += 1
        else:
            assert image.values.shape[2] in (1, 3) and image.luminance.size
    assert 0 < rejected_count < ROUND_COUNT
    assert capfd.readouterr() == ("", "")


def test_concurrent_reads_restore_warning_filters_and_stderr(tmp_path):
    paths = [tmp_path / name for name in ("jpeg", "tiff", "exr", "png")]
    for path in paths:
        path.write_bytes(SEEDS[path.name])
    expected = list(warnings.filters), os.fstat(2)[:3]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(read_image, paths * 10))
    assert (list(warnings.filters), os.fstat(2)[:3]) == expected


@pytest.mark.skipif(sys.platform != "linux", reason="other systems require Unicode file names")
def test_file_name_may_be_invalid_utf8(tmp_path):
    (path := tmp_path / os.fsdecode(b"caf\xe9.png")).write_bytes(make_png(UINT8_RGB))
    assert read_image(path).values.shape == UINT8_RGB.shape
