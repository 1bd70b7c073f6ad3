"""The posterior over patches and lights at one point of an image, and the metamers of a patch."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.diagnostics import HasDiagnostics, make_warning
from shadeflow.core.errors import InputError, validate_choice
from shadeflow.core.image_validation import validate_albedo, validate_image_and_mask, validate_light
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_array, validate_integer, validate_non_negative
from shadeflow.local_shape.jets import validate_scale
from shadeflow.local_shape.observed_image import ObservedImage
from shadeflow.local_shape.prior import PatchPrior
from shadeflow.local_shape.sampling import Observation, sample_posterior
from shadeflow.local_shape.summaries import MIN_EFFECTIVE_COUNT, summarize_samples
from shadeflow.theory.densities.light_laws import LightLaw, UniformLights
from shadeflow.theory.patch import Patch, validate_inputs
from shadeflow.theory.shading import image_derivatives

# Most candidates have a negligible weight, so more are generated than are kept.
CANDIDATES_PER_SAMPLE = 3
MAX_SAMPLE_COUNT = 1_000_000
# A light closer to the normal than this cosine leaves too few metamers, so it is strengthened.
_MAX_COSINE = 0.95
# A patch is visible over a useful width only up to about this slant, which is 66°.
_MIN_NORMAL_Z = 0.4


@dataclass(frozen=True, eq=False)
class LocalShapes(HasDiagnostics):
    """Weighted samples from the posterior at one point, as `local_shapes` returns them."""

    patches: Patch = field(repr=False)  # (N,), with lengths in pixels
    lights: Array = field(repr=False)  # (N, 3), of unit length
    weights: Array = field(repr=False)  # (N,), which sum to 1
    albedos: Array = field(repr=False)  # (N,)
    effective_count: float  # the effective sample size
    flat_direction: float  # the angle in [0, π) of the image direction in which n changes least
    sureness: float  # that direction's mean resultant length: 0 if uniform, 1 if certain
    saddle_chance: float  # the probability of negative Gaussian curvature


def local_shapes(
    image: ArrayLike,
    point: tuple[int, int],
    mask: ArrayLike | None = None,
    light: ArrayLike | LightLaw | None = None,
    lighting: str = "point",
    albedo: float | None = None,
    scale: float = 2.0,
    count: int = 4000,
    seed: int = 0,
    *,
    prior: PatchPrior | None = None,
    noise: float | None = None,
) -> LocalShapes:
    """Sample the patches and lights that explain one point of an image, with weights.

    The point's intensity, gradient and Hessian are measured as by `measure`. Each sample reproduces
    them to within the image noise, and a weighted mean over the samples is a posterior mean.
    A patch's prior probability is proportional to its projected area.

    Args:
        image: Linear intensities, gray (H, W) or RGB (H, W, 3).
        point: The row and the column.
        mask: The object's pixels (H, W). Its size sets the scale of the prior.
        light: A vector (3,) toward the light, None for a uniform distribution of directions, or a
            law such as `VonMisesFisherLights`.
        lighting: "point" for albedo · max(0, ℓ·n), or "hemispheric" for albedo · (½ + ½ ℓ·n).
        albedo: In the image's units. By default, the brightest region is assumed to face the light
            approximately.
        scale: The scale of the measurement in pixels.
        count: The number of samples.
        seed: The random seed.
        prior: The distribution of curvature and third order; by default, the fitted `PatchPrior()`.
        noise: The standard deviation at one pixel. By default, it is estimated.

    Returns:
        The `patches` (N,) with lengths in pixels, the unit `lights` (N, 3), the `albedos` (N,) and
        the `weights` (N,), which sum to 1. `effective_count` is the effective sample size; a small
        one issues a `RuntimeWarning`. `flat_direction` is the angle in the image
        along which the normal changes least, `sureness` is from 0 to 1, and `saddle_chance` is the
        weight of negative Gaussian curvature.

    Raises:
        InputError: If the point is outside the mask, too near its silhouette, in shadow or clipped.

    Examples:
        >>> view = sf.render_mesh(sf.make_blob(2), 128)
        >>> image = sf.shade(view.normals, [0, 1, 1])
        >>> shapes = sf.local_shapes(image, (60, 50), view.mask, light=[0, 1, 1])
        >>> mean_normal = shapes.weights @ shapes.patches.normal()
        >>> shapes.patches.shape, shapes.effective_count > 100
        ((4000,), True)
    """
    observed = prepare_image(image, mask, lighting, scale, albedo, noise)
    if (position := validate_array("point", point, (2,))).ndim > 1:
        raise InputError(f"point must be one (row, column); got shape {position.shape}.")
    if not isinstance(prior, PatchPrior | None):
        raise InputError(f"prior must be an sf.PatchPrior; got {type(prior).__name__}.")
    row, column = map(round, position.tolist())
    observed.validate_point(row, column)
    law, prior = validate_light_or_law(light), prior or PatchPrior()
    count = validate_integer("count", count, 1, MAX_SAMPLE_COUNT)
    rng = np.random.default_rng(validate_integer("seed", seed))
    shapes = infer_local_shapes(observed, row, column, law, prior, count, rng)
    for message in shapes.warnings:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return shapes


def metamers(patch: Patch, light: ArrayLike, count: int, seed: int = 0) -> tuple[Patch, Array]:
    """Return other patches and lights with exactly the same intensity, gradient and Hessian.

    They are distinct samples, which favor patches that bend about as much as `patch`, have a slant
    below 66° and are lit from the viewer's hemisphere. Their images differ only from the third
    order on. `render_patch` renders them, and `shadeflow stimuli` writes them as images.

    Args:
        patch: One patch.
        light: A vector (3,) toward its light. The other lights have the same length, or are up to
            5% longer if it is within 18° of the normal.
        count: The number of metamers.
        seed: The random seed.

    Returns:
        The patches (count,) and their lights (count, 3).

    Examples:
        >>> patch, light = sf.Patch(slant=0.5, k1=1, k2=-0.4, f=0.5), [0.3, 0.5, 0.8]
        >>> others = sf.image_derivatives(*sf.metamers(patch, light, count=3))
        >>> np.allclose(others.hessian, sf.image_derivatives(patch, light).hessian)
        True
    """
    (vector,) = validate_inputs(patch, light=light)
    count = validate_integer("count", count, 1, MAX_SAMPLE_COUNT)
    if vector.ndim > 1 or not vector.any():
        raise InputError("metamers takes one patch and one nonzero light. Index an array first.")
    rng = np.random.default_rng(validate_integer("seed", seed))
    image = image_derivatives(patch, vector)
    strength = max(np.linalg.norm(vector), abs(image.intensity) / _MAX_COSINE)
    jet = image.intensity, image.gradient, image.vech
    cosine, gradient, vech = (np.asarray(values)[..., None, None] / strength for values in jet)
    radius = 1 / (float(patch.bending()) or 1)
    observation = Observation(cosine, gradient, vech, np.zeros((5, 1, 1)), radius)
    prior = PatchPrior(mean=0, mean_spread=1, anisotropy=1, third_mean=1, third_twist=1)
    candidates = sample_posterior(observation, UniformLights(), prior, 4 * count + 2000, rng)

    # The Gumbel top-k trick samples by weight without replacement.
    penalty = (candidates.normals[2, 0] < _MIN_NORMAL_Z) * 2 + (candidates.lights[2, 0] < 0)
    keys = candidates.log_weights[0] + rng.gumbel(size=penalty.shape)
    selected = candidates.take(rng.permutation(np.lexsort((-keys, penalty))[:count]))
    return selected.build_patches()[0], strength * selected.lights[:, 0].T


def prepare_image(
    image: ArrayLike,
    mask: ArrayLike | None,
    lighting: str,
    scale: float | None,
    albedo: float | None,
    noise: float | None = None,
) -> ObservedImage:
    """Validate the arguments of `local_shapes` that describe the image; None means estimated."""
    validate_choice("lighting", lighting, ["point", "hemispheric"])
    gray, _, object_mask = validate_image_and_mask(image, mask)
    albedo = None if albedo is None else validate_albedo(albedo)
    noise = None if noise is None else validate_non_negative("noise", noise)
    if scale is None:
        # At 1/50 of the object's radius, the window measures shape and not texture.
        scale = round(max(float(np.sqrt(object_mask.sum() / np.pi)) / 50, 1.5), 1)
    scale = validate_scale(scale, gray.shape)
    return ObservedImage(gray, object_mask, lighting, scale, albedo, noise)


def infer_local_shapes(
    observed: ObservedImage,
    row: int,
    column: int,
    light: Array | LightLaw,
    prior: PatchPrior,
    count: int,
    rng: np.random.Generator,
    order: int = 2,
) -> LocalShapes:
    """Return the posterior at a measurable point, conditioned on its jet up to `order`."""
    intensity = observed.image[row, column]
    if observed.albedo and intensity > 1.05 * observed.albedo + 4 * observed.pixel_noise:
        raise InputError(
            f"the point's intensity {intensity:.3g} exceeds `albedo={observed.albedo:g}`."
            " Specify the albedo in the image's units, or omit it."
        )
    point = np.array([[row, column]])
    observation, albedos = observed.observe(point, CANDIDATES_PER_SAMPLE * count, rng)
    candidates = sample_posterior(observation, light, prior, albedos.size, rng, order)
    if not candidates.weights.any():
        raise InputError(
            "no front-facing patch has this intensity under the specified light."
            " Check `light`, whose z points toward the viewer, and `lighting`."
        )
    # The priority sampling of Duffield, Lund and Thorup (2007) keeps the weights unbiased.
    priorities = candidates.weights[0] / (1 - rng.random(albedos.size))
    ranked = np.argpartition(-priorities, count)
    indices = np.sort(ranked[:count])
    samples = candidates.take(indices)
    weights = np.maximum(samples.weights[0], priorities[ranked[count]])
    weights /= weights.sum()
    summary = summarize_samples(samples._replace(weights=weights[None]), np.zeros(1))
    effective_count = summary.effective_count[0]
    warning = make_warning(
        "low_effective_count",
        f"The effective sample size is only {effective_count:.0f} of {count:,}, so the estimate is"
        " imprecise. The point is unlike smooth matte shading at this scale: it may be on an edge,"
        " a highlight or paint. Try another point, a larger `scale` or more samples.",
    )
    diagnostics = (warning,) if effective_count < min(MIN_EFFECTIVE_COUNT, count / 10) else ()
    arrays = samples.build_patches()[0], samples.lights[:, 0].T.copy(), weights, albedos[0, indices]
    return LocalShapes(*arrays, *(value.item() for value in summary[:4]), diagnostics=diagnostics)


def validate_light_or_law(light: Any) -> Array | LightLaw:
    """Return `light` as a unit vector or as a distribution of unit vectors."""
    if not isinstance(light, LightLaw):
        return UniformLights() if light is None else validate_light(light)
    if not light.unit_length:
        raise InputError(
            f"light must have unit length, as the albedo carries its strength; got {light!r}."
            " Pass UniformLights or VonMisesFisherLights."
        )
    return light
