"""The assumptions and warnings of a reconstruction."""

from collections.abc import Iterator

import numpy as np

from shadeflow.core.diagnostics import Diagnostic, make_assumption, make_warning
from shadeflow.core.typing import Array
from shadeflow.reconstruction.auto.light import KnownLighting
from shadeflow.reconstruction.auto.pyramid import ImagePyramid
from shadeflow.reconstruction.auto.response import Response

_MAX_ERROR_DEG = 20  # The inflated silhouette, which ignores the shading, has about this error.
_MAX_CLIPPED_FRACTION, _MAX_INVERSION_PROBABILITY = 0.05, 0.25

_ASSUMPTIONS = {
    "surface_model": "The surface is opaque, under distant light, in an orthographic view.",
    "light_specified": "The light is as specified.",
    "light_refined": "The light was refined from the specified one.",
    "light_estimated": "The light was estimated. The silhouette resolves the convex/concave"
    " ambiguity.",
    "light_from_above": "Without a silhouette, convex and concave are ambiguous, so the relief is"
    " assumed to be raised above its border, or else lit from above. `inside_out=True` selects the"
    " other interpretation.",
    "cut_border": "The mask's border was treated as a cut, where the surface simply ends. If the"
    ' surface curves away from the viewer there, set `border="contour"`.',
    "frontal": "The surface is assumed to face the viewer on average.",
    "albedo_specified": "The albedo is as specified.",
    "albedo_estimated": "The albedo was estimated from the image.",
    "albedo_edges": "Sharp hue edges were treated as albedo changes. The reported albedo is that of"
    " the largest region.",
    "response_curve": "The shading was modeled as {response.cause}.",
    "lommel_seeliger": "The surface was modeled as regolith: {regolith.lommel_seeliger:.0%} of the"
    " Lommel–Seeliger law, and the rest Lambert's.",
    "shallow_relief": "The surface is a shallow relief. Its fine variations of brightness are"
    " shading, so gray markings become shape.",
    "prior_gain": "No smooth matte shape explains the image exactly, so a network trained on"
    " renderings separated albedo, gloss and shadows from shape. The light is the dominant"
    " direction.",
    "clipped_pixels": "The brightest pixels are clipped, and served only as a lower bound.",
}
ALBEDO_ESTIMATED = make_assumption("albedo_estimated", _ASSUMPTIONS["albedo_estimated"])
CUT_BORDER = make_assumption("cut_border", _ASSUMPTIONS["cut_border"])
MATTE_MODEL = make_assumption(
    "surface_model",
    "The surface is one matte material, under one distant light, in an orthographic view.",
)
# The records that also hold for a paper's method, when it takes its lighting from `auto`.
LIGHTING_CODES = {"light_refined", "light_estimated", "light_from_above", "ambiguous_relief"}
LIGHTING_CODES |= {"albedo_specified", "albedo_estimated", "overexposed"}


def list_assumptions(
    known: KnownLighting,
    pyramid: ImagePyramid,
    mismatch: float,
    response: Response | None,
    is_shallow: bool,
) -> Iterator[Diagnostic]:
    """Yield what `auto` assumed or estimated."""
    is_matte = not (mismatch or response or pyramid.had_albedo_edges)
    conditions = {
        "surface_model": not is_matte,
        "light_specified": known.light_is_fixed,
        "light_refined": known.light is not None and known.refine_light,
        "light_from_above" if pyramid.is_cut else "light_estimated": known.light is None,
        "cut_border": pyramid.is_cut and not pyramid.mask.all(),
        "frontal": pyramid.is_cut,
        "albedo_specified" if known.albedo else "albedo_estimated": True,
        "albedo_edges": pyramid.had_albedo_edges,
        "response_curve": response,
        "lommel_seeliger": pyramid.regolith,
        "shallow_relief": is_shallow,
        "prior_gain": mismatch and not (is_shallow or pyramid.regolith),
        "clipped_pixels": pyramid.levels[-1].clipped.any(),
    }
    if is_matte:
        yield MATTE_MODEL
    for code in filter(conditions.get, conditions):
        message = _ASSUMPTIONS[code].format(response=response, regolith=pyramid.regolith)
        yield make_assumption(code, message)


def describe_downsampling(mask: Array, solved_size: tuple[int, int]) -> Iterator[Diagnostic]:
    """Yield an assumption if `solved_size` differs from the shape of `mask`."""
    if solved_size != mask.shape:
        template = "Solved at a reduced size, {3}×{2}, and upsampled to {1}×{0}."
        yield make_assumption("downsampled", template.format(*mask.shape, *solved_size))


def list_warnings(
    pyramid: ImagePyramid, shape_error: Array, inversion_probability: float
) -> Iterator[Diagnostic]:
    """Yield the warnings about inversion, a large `shape_error` in radians, and overexposure."""
    if inversion_probability > _MAX_INVERSION_PROBABILITY:
        yield make_warning(
            "ambiguous_relief",
            "The light is near horizontal, so the relief may be inside out. The preview shows both"
            " interpretations. Select the other with `inside_out=True`, or specify `light`.",
        )
    if (error := np.degrees(np.average(shape_error, weights=pyramid.coverage))) > _MAX_ERROR_DEG:
        yield make_warning(
            "large_expected_error",
            f"The expected error of the normals is {error:.0f}°: the surface is far from"
            " uniform matte, or deeply folded. The expected error map shows where.",
        )
    fraction = np.average(pyramid.clipped_fraction, weights=pyramid.coverage)
    if fraction > _MAX_CLIPPED_FRACTION:
        yield make_warning(
            "overexposed",
            f"{fraction:.0%} of the object is overexposed, and its shape there is unreliable.",
        )
