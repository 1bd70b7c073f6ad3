"""Image files generated in memory, as fixtures for the readers."""

import io
import struct
import tempfile
import zlib
from pathlib import Path

import numpy as np
import OpenImageIO as oiio
import scipy.io
import tifffile
from PIL import Image

UINT16_RGB = np.random.default_rng(0).integers(0, 65536, (9, 13, 3), np.uint16)
UINT8_RGB = (UINT16_RGB >> 8).astype(np.uint8)
CAMERA_WHITE = np.array([0.5, 1, 0.8])  # The sensor's response to white.
LUMINANCE_WEIGHTS = [0.2126, 0.7152, 0.0722]


def make_chunk(chunk_type, data):
    return (
        struct.pack(">I", len(data))
        + chunk_type
        + data
        + struct.pack(">I", zlib.crc32(chunk_type + data))
    )


def make_png(samples, *chunks, size=None):
    """Return an RGB PNG written from the specification, independently of any library."""
    header = struct.pack(
        ">IIBBBBB", *(size or samples.shape[1::-1]), 8 * samples.itemsize, 2, 0, 0, 0
    )
    rows = b"".join(b"\0" + row.astype(row.dtype.newbyteorder(">")).tobytes() for row in samples)
    body = [make_chunk(b"IHDR", header), *chunks, make_chunk(b"IDAT", zlib.compress(rows))]
    return b"\x89PNG\r\n\x1a\n" + b"".join(body) + make_chunk(b"IEND", b"")


def make_gamma_chunk(value):
    return make_chunk(b"gAMA", struct.pack(">I", round(100_000 * value)))


def make_icc_chunk(content):
    return make_chunk(b"iCCP", b"name\0\0" + zlib.compress(content))


def write_to_bytes(write, *args, **options):
    buffer = io.BytesIO()
    write(buffer, *args, **options)
    return buffer.getvalue()


def make_tiff(samples, **options):
    return write_to_bytes(tifffile.imwrite, samples, **options)


def encode_with_pillow(samples, format_name, **options):
    return write_to_bytes(Image.fromarray(samples).save, format_name, **options)


def make_exr(*parts, **attributes):
    """Return an EXR file. Each part is (name, {channel: plane}); `attributes` set spec fields."""
    specs, arrays = [], [np.dstack(list(planes.values())).astype("f4") for _, planes in parts]
    for (name, planes), array in zip(parts, arrays, strict=True):
        spec = oiio.ImageSpec(array.shape[1], array.shape[0], len(planes), "float")
        spec.channelnames, spec["oiio:subimagename"] = tuple(planes), name
        for key, value in attributes.items():
            if key == "chromaticities":
                spec.attribute(key, "float[8]", value)
            else:
                setattr(spec, key, value)
        specs.append(spec)
    with tempfile.TemporaryDirectory() as directory:
        path, writer = f"{directory}/image.exr", oiio.ImageOutput.create("exr")
        writer.open(path, tuple(specs))
        for index, array in enumerate(arrays):
            if index:
                writer.open(path, specs[index], "AppendSubimage")
            writer.write_image(array)
        writer.close()
        return Path(path).read_bytes()


def overwrite_tiff_tags(content, **values):
    """Return the TIFF `content` with other tag `values`."""
    buffer = io.BytesIO(content)
    with tifffile.TiffFile(buffer) as tiff_file:
        for tag, value in values.items():
            tiff_file.pages.first.tags[tag].overwrite(value)
    return buffer.getvalue()


def patch_bytes(content, marker, offset, layout, *values):
    """Return `content` with `values` packed at `offset` from the first `marker`."""
    buffer = bytearray(content)
    struct.pack_into(layout, buffer, content.index(marker) + offset, *values)
    return bytes(buffer)


def make_dng(scene, orientation=1, neutral=CAMERA_WHITE, tags=(), thumbnail=False, is_dng=True):
    """Return the raw file of a camera with sRGB's primaries, a Bayer mosaic and a black level."""
    rows, columns = np.indices(scene.shape[:2])
    mosaic = (scene * CAMERA_WHITE)[rows, columns, rows % 2 + columns % 2]
    from_xyz = [32406, -15372, -4986, -9689, 18758, 415, 557, -2040, 10570] * CAMERA_WHITE.repeat(3)
    sensor = [
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50714, "H", 1, 500),
        (50717, "H", 1, 16000),
        *tags,
    ]
    camera = [
        (274, "H", 1, orientation),
        *[(50706, "B", 4, (1, 4, 0, 0))] * is_dng,
        (50721, "2i", 9, [number for value in from_xyz for number in (round(value), 10_000)]),
        (50728, "2I", 3, [number for value in neutral for number in (round(1000 * value), 1000)]),
        (50778, "H", 1, 21),
    ]
    levels = np.rint(500 + 15500 * mosaic.clip(0, 1)).astype("u2")
    if not thumbnail:
        return make_tiff(levels, photometric="cfa", extratags=sensor + camera)
    with tifffile.TiffWriter(buffer := io.BytesIO()) as file:
        file.write(UINT8_RGB, subifds=1, subfiletype=1, extratags=camera, metadata=None)
        file.write(levels, photometric="cfa", extratags=sensor, metadata=None)
    return buffer.getvalue()


def make_mat(**arrays):
    return write_to_bytes(scipy.io.savemat, arrays, do_compression=True)
