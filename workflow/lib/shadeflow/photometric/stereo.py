"""`sf.photometric_stereo`: photometric stereo on arrays."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.errors import InputError, prefix_errors
from shadeflow.core.image_validation import validate_image_and_mask
from shadeflow.core.photometry import find_clipped_pixels
from shadeflow.core.validation import validate_array
from shadeflow.photometric.lighting import LightMetadata, parse_lamp_distance, validate_lights
from shadeflow.photometric.result import MeasuredSurface
from shadeflow.photometric.solver import Capture, solve_capture
from shadeflow.photometric.stack import Frame, ImageStack, subtract_ambient


def photometric_stereo(
    images: ArrayLike,
    mask: ArrayLike | None = None,
    lights: ArrayLike | None = None,
    lamp_distance: float | str = "auto",
    ambient: ArrayLike | None = None,
    inside_out: bool = False,
) -> MeasuredSurface:
    """Measure a surface from two or more images with one viewpoint and different lights.

    Shadows, highlights and clipped pixels are down-weighted. `auto` provides a prior on the
    normals, so a few images suffice, and the lights may be unknown.

    Args:
        images: Linear intensities, gray (K, H, W) or RGB (K, H, W, 3), or a list of such images.
        mask: The object's pixels (H, W). By default, the surface fills the frame.
        lights: Vectors (K, 3) toward each image's light, with x right, y up and z toward the
            viewer. Their lengths are their strengths. By default, they are estimated.
        lamp_distance: The distance of the light sources from the image center, in image widths;
            "far"; or "auto" to fit it if near sources explain the images significantly better.
        ambient: An image with the light source off, which is subtracted from the others.
        inside_out: Whether to invert the result's convexity, for a relief with unknown lights.

    Returns:
        The normals, albedo, depth, lights and diagnostics.

    Examples:
        >>> view, lights = sf.render_mesh(sf.make_blob(2), 64), [[1, 0, 2], [-1, 1, 2], [0, -1, 2]]
        >>> images = [sf.shade(view.normals, light) for light in lights]
        >>> result = sf.photometric_stereo(images, view.mask)
        >>> bool(np.nanmean(sf.angular_error(result.normals, view.normals)) < 8)
        True
    """
    inputs: Any = images
    is_sequence = isinstance(inputs, Sequence) or np.ndim(inputs) >= 3
    if not is_sequence or isinstance(inputs, str) or len(inputs) < 2:
        raise InputError("images must be two or more images: (K, H, W), (K, H, W, 3) or a list.")
    names = [f"images[{index}]" for index in range(len(inputs))]
    with prefix_errors(names[0]):
        valid_mask = validate_image_and_mask(inputs[0], mask)[2]
    vectors = None
    if lights is not None:
        vectors = validate_lights(validate_array("lights", lights, (3,)), len(names), "lights")
    distance = parse_lamp_distance(lamp_distance)
    metadata = LightMetadata(vectors, positions=vectors, lamp_distance=distance)

    def load_frame(name: str, image: Any) -> Frame:
        with prefix_errors(name):
            has_size = np.shape(image)[:2] == valid_mask.shape
            gray, color, _ = validate_image_and_mask(image, valid_mask if has_size else None)
        if np.shape(image) != np.shape(inputs[0]):
            raise InputError(
                f"{name} has shape {np.shape(image)}, but images[0] has {np.shape(inputs[0])}."
                " Pass images of one size."
            )
        values = np.atleast_3d(gray if color is None else color)
        clipped, peak = np.zeros_like(valid_mask), values.max()
        for channel in np.moveaxis(values, -1, 0):
            if channel.max() > peak / 2:
                clipped |= find_clipped_pixels(channel, valid_mask)
        return values.astype(np.float32), clipped

    frames: Iterator[Frame] = map(load_frame, names, inputs, strict=True)
    ambient_image = None if ambient is None else load_frame("ambient", ambient)[0]
    if ambient_image is not None:
        frames = subtract_ambient(frames, ambient_image, "ambient")
    fields = ImageStack.from_frames(frames, len(names)), valid_mask, names, metadata, ambient_image
    capture = Capture(*fields, load_image=lambda index: load_frame(names[index], inputs[index])[0])
    return solve_capture(capture, inside_out)
