"""Shape from shading on a single image."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from shadeflow.core.errors import prefix_errors
from shadeflow.core.image_validation import validate_image_and_mask
from shadeflow.core.typing import Array
from shadeflow.reconstruction import arguments
from shadeflow.reconstruction.auto.diagnostics import ALBEDO_ESTIMATED, LIGHTING_CODES
from shadeflow.reconstruction.auto.light import KnownLighting
from shadeflow.reconstruction.auto.material import estimate_material
from shadeflow.reconstruction.auto.relief import invert_relief
from shadeflow.reconstruction.auto.solve import reconstruct_auto
from shadeflow.reconstruction.custom_terms import check_derivative
from shadeflow.reconstruction.engine.subproblems import ProgressCallback
from shadeflow.reconstruction.paper.objects import reconstruct_paper
from shadeflow.reconstruction.paper.problem import Problem
from shadeflow.reconstruction.reflectance import Reflectance
from shadeflow.reconstruction.result import Reconstruction
from shadeflow.rendering.choices import Border, Lighting
from shadeflow.rendering.scene import Scene

if TYPE_CHECKING:
    from shadeflow.preprocessing.photograph import Photograph

# Searching the loaded libraries takes milliseconds, so it is done once.
_get_thread_controller = cache(ThreadpoolController)


def reconstruct(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    light: ArrayLike | None = None,
    lighting: Lighting = "point",
    albedo: float | None = None,
    method: str = "auto",
    refine_light: bool = False,
    *,
    border: Border = "auto",
    inside_out: bool = False,
    progress: Callable[[float], object] | None = None,
    weights: Mapping[str, float] | None = None,
    iterations: int | None = None,
    restarts: int | None = None,
    terms: Mapping[str, Callable[..., Any]] | None = None,
    start: ArrayLike | None = None,
    solver: Mapping[str, Any] | None = None,
) -> Reconstruction:
    """Recover the shape of a surface from one linear image.

    "auto" starts from a trained prior, and handles varying albedo, gloss and several lights. The
    paper's three methods minimize the energy of its section 4. They add a bending term, edge-aware
    weights and random restarts, none of which is from the paper.

    Args:
        image: Linear intensities, gray (H, W) or RGB (H, W, 3), on any scale.
        mask: The object's pixels (H, W): booleans, labels or a soft mask. The image may be NaN
            outside it. Without a mask, the surface fills the frame.
        light: A vector (3,) toward the light, with x right, y up and z toward the viewer, or None
            to estimate it.
        lighting: "point" for albedo · max(0, ℓ·n), or "hemispheric" for albedo · (½ + ½ ℓ·n).
        albedo: In the image's units, or None to estimate it.
        method: "auto", or one of the paper's settings: "intensity", "gradient" or
            "gradient-cylindricity". These use "auto" to estimate an unknown light.
        refine_light: Treat `light` as an initial estimate. It is blended with the light that is
            fitted to the image, and then refined.
        border: "contour" if the surface curves away from the viewer at the mask's border, or "cut"
            if it simply ends there, as a coin or a crop does. "auto" decides for each object. On a
            cut, the paper's methods have no boundary term, and start from a plane.
        inside_out: Return the other interpretation of a relief under an unknown light, in which
            bumps are dents and the light is opposite.
        progress: Called periodically with the completed fraction of the work.
        weights: For the paper's methods, overrides of the weights of "intensity", "gradient",
            "cylindricity", "integrability", "boundary" and "flatness". Each of the custom `terms`
            requires a weight here.
        iterations: For the paper's methods, the maximum number of iterations. The default is 4,000.
        restarts: For the paper's methods, the number of seeded random starts to try on a
            downsampled copy. The default is 8, or 0 if `start` is set.
        terms: For the paper's methods, custom energy terms by name, as `check_term` describes.
        start: For the paper's methods, the initial normals (H, W, 3). The default is the inflated
            silhouette.
        solver: For the paper's methods, any keys of the config's `solver`, such as
            `{"loss": "robust"}` for a photograph. `image_weight` defaults to 1 here, which suits a
            known light; the study's is 0.01.

    Returns:
        The normals, the depth, the estimated lighting, and the assumptions and warnings.

    Examples:
        >>> y, x = np.mgrid[1.1:-1.1:48j, -1.1:1.1:48j]
        >>> disk = x**2 + y**2 < 1
        >>> image = 0.5 + 0.5 * np.sqrt(np.maximum(1 - x**2 - y**2, 0))
        >>> result = sf.reconstruct(
        ...     image, disk, [0, 0, 1], "hemispheric", 1.0, "gradient", weights={"intensity": 1}
        ... )
        >>> result.normals.shape, result.converged
        ((48, 48, 3), True)
    """
    overrides: dict[str, Any] = {"weights": weights, "iterations": iterations, "restarts": restarts}
    overrides |= {"terms": terms, "start": start, "solver": solver}
    gray, color, mask = validate_image_and_mask(image, mask)
    known = arguments.validate_lighting(gray, mask, light, lighting, albedo, refine_light, border)
    result = _solve_image(gray, mask, color, known, method, inside_out, progress, overrides)
    return replace(result, image=np.array(image))


def reconstruct_photograph(
    photograph: Photograph,
    light: Sequence[float] | None = None,
    lighting: Lighting = "point",
    albedo: float | None = None,
    method: str = "auto",
    refine_light: bool = False,
    progress: Callable[[float], None] | None = None,
    loss: str = "squares",
    image_weight: float = 1.0,
    border: Border = "auto",
    inside_out: bool = False,
) -> Reconstruction:
    """Like `reconstruct`, but without a copy of the image. Errors start with its path."""
    border = photograph.border if border == "auto" else border
    overrides = {} if method == "auto" else {"solver": {"loss": loss, "image_weight": image_weight}}
    with prefix_errors(photograph.path):
        gray, _, mask = validate_image_and_mask(photograph.image, photograph.mask)
        inputs, color = (light, lighting, albedo, refine_light, border), photograph.colour
        known = arguments.validate_lighting(gray, mask, *inputs)
        return _solve_image(gray, mask, color, known, method, inside_out, progress, overrides)


def _solve_image(
    gray: Array,
    mask: Array,
    color: Array | None,
    known: KnownLighting,
    method: str,
    inside_out: bool,
    progress: ProgressCallback | None,
    overrides: Mapping[str, Any],
) -> Reconstruction:
    """Validate the remaining arguments and solve. `overrides` are those of the paper's methods."""
    overrides = {name: value for name, value in overrides.items() if value is not None}
    arguments.validate_method(method, overrides, inside_out, known.light)
    report = progress or (lambda fraction: None)
    # The matrices are small, so further BLAS threads would only add CPU time.
    with _get_thread_controller().limit(limits=1, user_api="blas"):
        if method == "auto":
            result = reconstruct_auto(gray, mask, known, report, color)
        else:
            result = _solve_with_paper_method(gray, mask, color, known, method, report, **overrides)
    return invert_relief(result) if inside_out else result


def _solve_with_paper_method(
    gray: Array,
    mask: Array,
    color: Array | None,
    known: KnownLighting,
    method: str,
    report: ProgressCallback,
    **overrides: Any,
) -> Reconstruction:
    """Estimate what `known` leaves open, and minimize the paper's energy under that lighting."""
    terms = arguments.validate_terms(overrides.pop("terms", {}))
    weights = arguments.validate_weights(overrides.pop("weights", {}), method, terms)
    if (start := overrides.pop("start", None)) is not None:
        start = arguments.validate_normals("start", start, mask)
    options = arguments.validate_options(overrides.pop("solver", {}), overrides, start is not None)

    light, lighting, records, offset = known.light, known.lighting, [], 0.0
    if light is None or known.refine_light:
        fit = reconstruct_auto(gray, mask, known, lambda fraction: report(fraction / 2), color)
        reflectance, offset = Reflectance(fit.light, lighting, fit.albedo, fit.ambient), 0.5
        records = [
            replace(record, message=f"Lighting estimation: {record.message}")
            for record in fit.diagnostics
            if record.code in LIGHTING_CODES
        ]
    elif known.albedo is None:
        reflectance = estimate_material(gray, mask, light, lighting, color, known.border)
        records = [ALBEDO_ESTIMATED]
    else:
        reflectance = Reflectance(light, lighting, known.albedo)
    direct_image = (gray - reflectance.ambient) * mask
    scene = Scene(direct_image, mask, reflectance.light, lighting, reflectance.albedo)
    terms = {name: term for name, term in terms.items() if weights[name]}
    for term in terms.values():
        check_derivative(term, scene)

    def report_solve(fraction: float) -> object:
        return report(offset + (1 - offset) * fraction)

    problem = Problem(scene, weights, options, terms)
    result = reconstruct_paper(problem, start, reflectance, method, report_solve, known.border)
    is_ambiguous = result.border == "cut" and light is None
    return replace(result, is_ambiguous=is_ambiguous, diagnostics=(*result.diagnostics, *records))
