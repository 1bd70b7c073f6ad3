"""The method `auto`: solve each connected component of the mask, and merge the results.

A trained network predicts the normals, their errors, and the gain that makes the image matte. The
shading then refines that prediction from coarse to fine, with a weaker prior on more exact images.
"""

from dataclasses import replace

import numpy as np

from shadeflow.core.diagnostics import Diagnostic, make_assumption, make_warning
from shadeflow.core.directions import normalize_vectors
from shadeflow.core.errors import InputError
from shadeflow.core.fitted_constants import read_constants
from shadeflow.core.resampling import resize_image
from shadeflow.core.typing import Array
from shadeflow.reconstruction.auto import diagnostics, relief
from shadeflow.reconstruction.auto.border import build_pyramid
from shadeflow.reconstruction.auto.coarse_to_fine import Refinement
from shadeflow.reconstruction.auto.constants import AutoConstants
from shadeflow.reconstruction.auto.light import KnownLighting, fit_reflectance
from shadeflow.reconstruction.auto.prediction import list_material_candidates, predict_shape
from shadeflow.reconstruction.auto.pyramid import ImagePyramid
from shadeflow.reconstruction.engine.subproblems import (
    MAX_SOLVE_PIXELS,
    ProgressCallback,
    iterate_with_progress,
    split_components,
)
from shadeflow.reconstruction.prior.inference import Prediction
from shadeflow.reconstruction.prior.network import CONSTANTS_PATH, WEIGHTS_PATH, load_session
from shadeflow.reconstruction.reflectance import Reflectance
from shadeflow.reconstruction.result import Reconstruction, sum_energies

_NETWORK_WORK = 40_000  # For progress reports: the network's cost, in pixels of refinement.
_MIN_LIGHT_PIXELS = 1000  # A smaller object takes the light of the larger ones.
_UNSOLVED_ERROR_DEG = 45  # The mean angle between a sphere's normals and the view direction.
_MAX_WARNING_COUNT = 4
_REGOLITH_PENALTY = 3  # Regolith must lower the model error by this factor.
# The shading of regolith does not vary along a meridian, so even an exact image needs the prior.
_MIN_REGOLITH_MISMATCH = 0.6
# The detail of a shallow relief comes from the shading, even in a photograph. About half of the
# network's expected error is in the undulations that were removed.
_MAX_RELIEF_MISMATCH, _MAX_RELIEF_ERROR_FACTOR = 0.7, 0.55


def reconstruct_auto(
    image: Array,
    mask: Array,
    known: KnownLighting,
    report: ProgressCallback = lambda fraction: None,
    color: Array | None = None,
) -> Reconstruction:
    """Reconstruct from validated arguments."""
    report(0.0)
    components = split_components(mask)
    results: list[Reconstruction] = []
    boxes = []
    for (box, region), report_object in iterate_with_progress(components, report):
        lighting, crops = known, (image[box], region, None if color is None else color[box])
        if results and not known.light_is_fixed and region.sum() < _MIN_LIGHT_PIXELS:
            lighting = replace(known, light=_average_lights(results), refine_light=False)
        try:
            result = _solve_object(*crops, lighting, report_object)
        except InputError:  # A black or constant object must not fail the others.
            continue
        # If most objects have cuts, a contour that fits poorly is probably a cut too.
        is_poor = any(record.code == "large_expected_error" for record in result.diagnostics)
        is_cut_likely = sum(other.border == "cut" for other in results) > max(len(results) / 2, 1)
        if known.border == "auto" and result.border == "contour" and is_poor and is_cut_likely:
            result = _solve_object(*crops, replace(lighting, border="cut"), lambda fraction: None)
        if result.is_ambiguous and results and result.light[:2] @ _average_lights(results)[:2] < 0:
            result = relief.invert_relief(result)  # All objects are under one light.
        results.append(result)
        boxes.append(box)
    if results:
        result = _merge_results(results, boxes, mask, known)
        report(1.0)
    else:
        result = _solve_object(image, mask, color, known, report)
    downsampling = diagnostics.describe_downsampling(mask, result.solved_size)
    return replace(result, diagnostics=(*result.diagnostics, *downsampling))


def _solve_object(
    image: Array, mask: Array, color: Array | None, known: KnownLighting, report: ProgressCallback
) -> Reconstruction:
    constants = AutoConstants.from_json(read_constants(CONSTANTS_PATH))
    pyramids = list_material_candidates(build_pyramid(image, mask, color, known), known)
    candidates = [(pyramid, predict_shape(pyramid, known, WEIGHTS_PATH)) for pyramid in pyramids]
    if len(candidates) > 1:
        matte, regolith = (Refinement(*pair, known).classify(constants)[0] for pair in candidates)
        del candidates[0 if _REGOLITH_PENALTY * regolith < matte else 1]
    if np.count_nonzero(mask) > MAX_SOLVE_PIXELS / 2:
        load_session.cache_clear()  # A large solve needs its memory, and dwarfs the time to reload.
    return refine_prediction(*candidates[0], known, constants, report)


def refine_prediction(
    pyramid: ImagePyramid,
    prediction: Prediction,
    known: KnownLighting,
    constants: AutoConstants,
    report: ProgressCallback = lambda fraction: None,
) -> Reconstruction:
    """Refine the network's prediction, and return the result in the image's frame and units."""
    work = np.cumsum([_NETWORK_WORK, *(level.mask.sum() for level in pyramid.levels)])
    report(work[0] / work[-1])
    refinement = Refinement(pyramid, prediction, known)
    model_error, response = refinement.classify(constants)
    mismatch, is_shallow = constants.compute_mismatch(model_error), refinement.flatten_relief()
    if is_shallow or pyramid.regolith:
        limits = (0, _MAX_RELIEF_MISMATCH) if is_shallow else (_MIN_REGOLITH_MISMATCH, 1)
        mismatch = float(np.clip(mismatch, *limits))
    weights = constants.interpolate_weights(mismatch)
    fits = refinement.fit_levels(weights, mismatch, response)
    for level, fit, completed in zip(pyramid.levels, fits, work[1:], strict=True):
        if level is pyramid.light_level:
            material, arguments = fit.material, (refinement.known, pyramid.is_cut)
            if not pyramid.regolith:
                material = fit_reflectance(fit.normals, level, material.light, *arguments)
            errors = (material.shade(fit.normals) - level.image)[level.mask & ~level.clipped]
            residual = float(np.abs(errors).mean() / material.albedo)
        report(completed / work[-1])

    error_factor = constants.curved_error if response else weights.error
    if pyramid.regolith:
        error_factor = constants.photograph.error
    elif is_shallow:
        error_factor = min(error_factor, _MAX_RELIEF_ERROR_FACTOR)
    shape_error = error_factor * prediction.error
    is_ambiguous = pyramid.is_cut and known.light is None
    inversion = relief.compute_inversion_probability(pyramid.light_level) if is_ambiguous else 0.0
    normals, mask = pyramid.restore_normals(fit.normals), pyramid.mask
    material = material.scale_intensity(pyramid.exposure)
    rows, columns = (max(round(length / level.factor), 1) for length in mask.shape)
    return Reconstruction(
        normals=normals,
        mask=mask,
        shading=_shade_masked(material, normals, mask),
        light=material.light,
        lighting=known.lighting,
        method="auto",
        albedo=known.albedo or material.albedo,
        ambient=material.ambient,
        gloss=material.gloss,
        noise=pyramid.noise * pyramid.exposure,
        misfit=residual,
        solved_size=(rows, columns),
        iterations=fit.iterations,
        converged=fit.converged,
        expected_error=_compute_expected_error(pyramid, shape_error, fit.normals, inversion),
        border="cut" if pyramid.is_cut else "contour",
        lommel_seeliger=material.lommel_seeliger,
        is_ambiguous=is_ambiguous,
        energies=fit.term_energies or {},
        diagnostics=(
            *diagnostics.list_assumptions(known, pyramid, mismatch, response, is_shallow),
            *diagnostics.list_warnings(pyramid, shape_error, inversion),
        ),
    )


def _compute_expected_error(
    pyramid: ImagePyramid, error: Array, normals: Array, inversion_probability: float
) -> Array:
    """Return the expected error (H, W) in degrees: `error` in radians, plus inversion and clipping.

    A clipped pixel only confines its normal to a cone around the light. On a sphere, a cone of
    half-angle θ covers sin²θ of the image, and an estimate within it is off by about θ/2. Other
    pixels get half that error, since the brightest shading determines the albedo.
    """
    if inversion_probability:
        sine = np.minimum(np.hypot(normals[..., 0], normals[..., 1]), 1)
        flip_angle = resize_image(2 * np.arcsin(sine), error.shape)
        error = error + inversion_probability * (np.hypot(error, flip_angle) - error)
    clipped_area = min(np.average(pyramid.clipped_fraction, weights=pyramid.coverage), 1)
    clipping = np.arcsin(np.sqrt(clipped_area)) / 4 * (1 + np.sqrt(pyramid.clipped_fraction))
    return pyramid.restore_map(np.minimum(np.degrees(np.hypot(error, clipping)), 90))


def _shade_masked(material: Reflectance, normals: Array, mask: Array) -> Array:
    shading = np.zeros(mask.shape, np.float32)
    shading[mask] = material.shade(normals[mask])
    return shading


def _average_lights(results: list[Reconstruction]) -> Array:
    """Return the mean light of `results`, weighted by area over squared expected error."""
    weights = [np.nansum(np.asarray(result.expected_error) ** -2.0) for result in results]
    return normalize_vectors(np.dot(weights, [result.light for result in results]))


def _merge_results(
    results: list[Reconstruction], boxes: list[tuple[slice, ...]], mask: Array, known: KnownLighting
) -> Reconstruction:
    """Return the largest object's result with all normals, and the mean light and material."""
    normals, error = np.zeros((*mask.shape, 3), np.float32), np.full(mask.shape, np.nan, np.float32)
    for result, box in zip(results, boxes, strict=True):
        normals[box][result.mask] = result.normals[result.mask]
        error[box][result.mask] = np.asarray(result.expected_error)[result.mask]
    unsolved = mask & np.isnan(error)
    normals[unsolved], error[unsolved] = (0, 0, 1), _UNSOLVED_ERROR_DEG
    scalars = [(r.albedo, r.ambient, r.gloss, r.noise, r.misfit) for r in results]
    means = np.average(scalars, axis=0, weights=[result.mask.sum() for result in results])
    (albedo, ambient, gloss, noise, residual), largest = means.tolist(), results[0]
    light = largest.light if known.light_is_fixed else _average_lights(results)
    material = Reflectance(light, known.lighting, albedo, ambient, gloss, largest.lommel_seeliger)
    scale = max(largest.solved_size) / max(largest.mask.shape)
    rows, columns = (max(round(length * scale), 1) for length in mask.shape)
    return replace(
        largest,
        normals=normals,
        mask=mask,
        shading=_shade_masked(material, normals, mask),
        light=light,
        albedo=known.albedo or albedo,
        ambient=ambient,
        gloss=gloss,
        noise=noise,
        misfit=residual,
        solved_size=(rows, columns),
        iterations=sum(result.iterations for result in results),
        converged=all(result.converged for result in results),
        expected_error=error,
        energies=sum_energies([result.energies for result in results]),
        diagnostics=_merge_diagnostics(results, boxes, mask, unsolved.sum() / mask.sum()),
    )


def _merge_diagnostics(
    results: list[Reconstruction], boxes: list[tuple[slice, ...]], mask: Array, unsolved: float
) -> tuple[Diagnostic, ...]:
    """Return the largest object's assumptions, and the warnings of all with their positions."""
    records, warnings = [], []
    for result, box in zip(results, boxes, strict=True):
        y, x = ((span.start + span.stop) / 2 / n for span, n in zip(box, mask.shape, strict=True))
        prefix = f"The object {x:.0%} from the left and {y:.0%} from the top: " * (len(boxes) > 1)
        for record in result.diagnostics:
            # The largest object determines the interpretation of all reliefs.
            if record.severity == "warning" and record.code != "ambiguous_relief":
                warnings.append(replace(record, message=prefix + record.message))
            elif result is results[0]:
                records.append(record)
    records.append(make_assumption("components", "The mask's components were solved separately."))
    if len(warnings) > _MAX_WARNING_COUNT + 1:
        message = "More objects have warnings. The expected error map shows which."
        warnings[_MAX_WARNING_COUNT:] = [make_warning("more_objects", message)]
    if unsolved:
        make_record = make_warning if unsolved > 0.05 else make_assumption
        message = (
            f"Components that are too small or too uniform to solve cover {100 * unsolved:.2g}% of"
            " the mask. Their normals were set to face the viewer."
        )
        warnings.append(make_record("unsolved_components", message))
    return *records, *warnings
