"""PNG, TIFF, EXR and PNM, decoded by OpenImageIO at their full bit depth."""

import re
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import OpenImageIO as oiio
from PIL.ExifTags import Base

from shadeflow.core.errors import InputError
from shadeflow.core.text import to_valid_unicode
from shadeflow.io.encodings import LINEAR
from shadeflow.io.image_formats import metadata, pillow
from shadeflow.io.rasters import Raster, Role, get_full_scale, rank_layer, validate_size

MAX_PAGE_COUNT = 1000
# TIFF's codes of photometric interpretation, and of extra samples.
MIN_IS_WHITE, MIN_IS_BLACK, RGB, PALETTE, SEPARATED, YCBCR = 0, 1, 2, 3, 5, 6
ASSOCIATED_ALPHA, UNASSOCIATED_ALPHA = 1, 2
# pbrt and other renderers write a normal's channels without a dot, as in "Nx".
_EXR_CHANNEL = re.compile(r"(?:(.*)\.|(ns?|.*normals?)_?(?=[xyz]$))?(.*)", re.I | re.S)
_PNM_HEADER = re.compile(rb"P[56fF](?:(?:\s|#[^\r\n]*+)++[-+.\deE]++){3}(?=\s)")

# Jobs run in parallel and may fork, so a thread pool would only add overhead.
oiio.attribute("threads", 1)
oiio.attribute("exr_threads", -1)


@contextmanager
def _open_input(path: Path) -> Iterator[tuple[oiio.ImageInput, list[oiio.ImageSpec]]]:
    """Yield a reader that leaves alpha and orientation as stored, and each subimage's header."""
    config = oiio.ImageSpec()
    config["oiio:UnassociatedAlpha"], config["oiio:reorient"] = 1, 0
    with ExitStack() as stack:
        if to_valid_unicode(path) != str(path):  # OpenImageIO accepts only UTF-8 paths.
            directory = stack.enter_context(tempfile.TemporaryDirectory())
            path = shutil.copyfile(path, Path(directory, "image"))
        if (reader := oiio.ImageInput.open(str(path), config)) is None:
            oiio.geterror()  # It only says that no plugin accepts the file.
            raise ValueError("the header is invalid")
        stack.callback(reader.close)
        specs: list[oiio.ImageSpec] = []
        while len(specs) < MAX_PAGE_COUNT and reader.seek_subimage(len(specs), 0):
            specs.append(reader.spec(len(specs), 0))
        reader.geterror()  # Seeking past the last subimage may record an error.
        yield reader, specs


def _read_subimage(reader: oiio.ImageInput, subimage: int = 0) -> Raster:
    """Return the samples of `subimage` in their stored dtype, without metadata."""
    spec = reader.spec(subimage, 0)
    if spec.deep or spec.depth > 1:
        raise InputError("is a deep or volumetric image. Flatten it, or save one slice.")
    validate_size(spec.width, spec.height, spec.nchannels)
    validate_size(spec.tile_width or 1, spec.tile_height or 1, spec.nchannels)
    samples = reader.read_image(subimage, 0, 0, spec.nchannels, spec.format)
    # A codec may pad truncated data, and report that only in the error string.
    if (error := reader.geterror()) or samples is None:
        raise ValueError(error or "the pixel data is incomplete")
    return Raster(samples, get_full_scale(samples))


def decode_png(path: Path) -> Raster:
    """Decode a PNG file, or the first frame of an animated one."""
    with _open_input(path) as (reader, _):
        raster = _read_subimage(reader)
    metadata.apply_png_chunks(raster, path)
    return raster


def decode_pnm(path: Path) -> Raster:
    """Decode a PBM, PGM, PPM or PFM file."""
    with _open_input(path) as (reader, _), path.open("rb") as file:
        raster, head = _read_subimage(reader), file.read(1 << 16)
    # OpenImageIO takes all but the first whitespace byte after the header for pixel data.
    header, header_size = _PNM_HEADER.match(head), path.stat().st_size - raster.samples.nbytes
    if header and head[header.end()] != ord("\n") and header_size > header.end() + 1:
        raise InputError("has a CRLF or padded header. Save it with LF line endings.")
    raster.curve = LINEAR if head[1:2] in b"fF" else None
    return raster


def decode_tiff(path: Path, page: int) -> Raster:
    """Decode one `page` of a TIFF file. Thumbnails and transparency masks are not pages."""
    with path.open("rb") as file:
        fields = metadata.read_tiff_directory(file)
    if 0 < max(fields.get(Base.ColorMap, [0])) < 256:  # It would be decoded as black.
        raise InputError("has an 8-bit palette, but TIFF requires 16 bits. Save it as RGB.")
    if fields.get(Base.PhotometricInterpretation) in (PALETTE, SEPARATED):
        return pillow.decode_image(path, "TIFF", page)
    with _open_input(path) as (reader, specs):
        pages = [i for i, spec in enumerate(specs) if not spec.get("tiff:subfiletype", 0) & 5]
        subimage = (pages or [0])[page]
        photometric = specs[subimage].get("tiff:PhotometricInterpretation", MIN_IS_BLACK)
        if photometric not in (MIN_IS_WHITE, MIN_IS_BLACK, RGB, YCBCR):
            color_space = specs[subimage].get("tiff:ColorSpace", photometric)
            raise InputError(f"has the TIFF color space {color_space}. Save it as gray or RGB.")
        raster = _read_subimage(reader, subimage)
    if photometric == MIN_IS_WHITE and raster.full_scale != 255:  # OpenImageIO inverts only uint8.
        raster.samples[..., 0] = raster.full_scale - raster.samples[..., 0]

    count, extra_samples = raster.samples.shape[2], np.atleast_1d(fields.get(Base.ExtraSamples, ()))
    is_alpha = np.isin(extra_samples, (ASSOCIATED_ALPHA, UNASSOCIATED_ALPHA))
    alpha_channels = (count - len(is_alpha) + np.flatnonzero(is_alpha))[:1]
    # Array libraries often write three channels without tagging them as RGB.
    is_rgb = photometric > MIN_IS_BLACK or ([*alpha_channels, count][0] >= 3 and count <= 4)
    channels = [*range(3 if is_rgb else 1), *alpha_channels]
    if len(channels) != count:
        message = f"Ignored {count - len(channels)} of {count} channels: neither color nor alpha."
        raster.add_assumption("unused_channels", message)
        raster.samples = raster.samples[..., channels]
    raster.is_premultiplied = ASSOCIATED_ALPHA in extra_samples
    with path.open("rb") as file:
        metadata.apply_exif(raster, file)
    raster.orientation, raster.frame_count = specs[subimage].get("Orientation", 1), len(pages) or 1
    return raster


def decode_exr(path: Path, role: Role) -> Raster:
    """Decode the EXR layer whose name best matches `role`, within the display window."""
    with _open_input(path) as (reader, specs):
        layers: dict[tuple[str, int], dict[str, int]] = defaultdict(dict)
        for subimage, spec in enumerate(specs):
            part_name = spec.get("oiio:subimagename", "") if len(specs) > 1 else ""
            for index, channel_name in enumerate(spec.channelnames):
                prefix, undotted_prefix, channel = _EXR_CHANNEL.findall(channel_name)[0]
                channel = re.sub("^(R|G|B|A)(ED|REEN|LUE|LPHA)$", r"\1", channel.upper())
                layers[prefix or undotted_prefix or part_name, subimage].setdefault(channel, index)
        images = {key: indices for key in layers if (indices := _order_channels(layers[key]))}
        if not images:
            raise InputError("has no gray or RGB layer. Name its channels R, G and B.")
        name, subimage = min(images, key=lambda key: (rank_layer(key[0], role), -len(images[key])))
        spec = specs[subimage]
        validate_size(spec.full_width, spec.full_height)
        data_window = _read_subimage(reader, subimage).samples[..., images[name, subimage]]
    buffer = oiio.ImageBuf(np.ascontiguousarray(data_window, np.float32))
    buffer.set_origin(spec.x, spec.y)
    samples = np.asarray(buffer.get_pixels(oiio.FLOAT, spec.roi_full))
    raster = Raster(samples, 1, LINEAR, is_premultiplied=True)
    metadata.apply_chromaticities(raster, spec.getattribute("chromaticities"))
    if len(layers) > 1:
        raster.add_assumption("layer", f"Of {len(layers)} layers, {name or 'default'!r} was used.")
    return raster


def _order_channels(indices: dict[str, int]) -> list[int]:
    """Return a layer's color and alpha channel indices, or [] if the layer is not an image."""
    color_names = [name for name in indices if name != "A"]
    for names in ("RGB", "XYZ", "Y", color_names if len(color_names) <= 1 else "Y"):
        if all(name in indices for name in names):
            return [indices[name] for name in (*names, "A") if name in indices]
    return []
