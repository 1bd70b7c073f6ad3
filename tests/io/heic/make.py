"""Regenerate the HEIC fixtures in this directory."""

from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
from PIL import Image

ROWS, COLUMNS = np.indices((21, 35))
# Odd dimensions make the encoder pad the image, and add a crop box.
RAMPS = np.dstack([COLUMNS / 34, ROWS / 20, np.full(ROWS.shape, 0.5)])


def write_heic(name, mode, samples, **options):
    file = pillow_heif.from_bytes(mode, samples.shape[1::-1], samples.tobytes())
    file.save(Path(__file__).with_name(name), quality=95, chroma=444, **options)


if __name__ == "__main__":
    colors, exif = np.rint(255 * RAMPS).astype(np.uint8), Image.Exif()
    exif[274] = 6
    write_heic("rotated.heic", "RGB", colors, exif=exif.tobytes())
    write_heic("alpha.heic", "RGBA", np.dstack([colors, np.uint8(255 * (COLUMNS > 9))]))
    write_heic("adobe_rgb.heic", "RGB", colors, icc_profile=imagecodecs.cms_profile("adobergb"))
    uint16_samples = np.rint(65535 * RAMPS).astype(np.uint16)
    write_heic(
        "linear10.heic", "RGB;16", uint16_samples, color_primaries=1, transfer_characteristics=8
    )
    write_heic("gray10.heic", "I;16", uint16_samples[..., 0].copy(), transfer_characteristics=8)
