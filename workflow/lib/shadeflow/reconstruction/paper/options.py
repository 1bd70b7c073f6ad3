"""The solver's options, for both `reconstruct(solver=...)` and the config's `solver` section."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, create_model, field_validator

from shadeflow.core.fitted_constants import load_module_constants
from shadeflow.core.text import parse_number
from shadeflow.reconstruction.paper.settings import MAX_WEIGHT, TERMS, Loss

_CALIBRATED = load_module_constants(__file__)["calibrate"]
_PHOTOGRAPH_FIT = load_module_constants(__file__)["fit_robust_loss"]

MAX_BLUR_PX = 50

# The mean errors of the paper's three examples: `intensity`, under the true light.
PAPER_ERRORS_DEG = (4.3, 6.8, 4.7)
# The study's default, at which `intensity` has the mean of those errors. `calibrate` fits it.
PAPER_IMAGE_WEIGHT: float = _CALIBRATED["image_weight"]


class PhotographConstants(NamedTuple):
    """The constants of `blur: auto` and `loss: robust`, which `fit_robust_loss` fits."""

    # The blur in pixels is this times √(noise · radius).
    blur: float = _PHOTOGRAPH_FIT["blur"]
    # Under a point light, a pixel below this fraction of the albedo is in shadow.
    shadow: float = _PHOTOGRAPH_FIT["shadow"]
    # The Cauchy widths at half contrast. The gradient's is for a mask radius of one pixel.
    intensity_width: float = _PHOTOGRAPH_FIT["intensity_width"]
    gradient_width: float = _PHOTOGRAPH_FIT["gradient_width"]
    # Factors on the weights, which compensate for the loss being flatter than a square.
    intensity_gain: float = _PHOTOGRAPH_FIT["intensity_gain"]
    gradient_gain: float = _PHOTOGRAPH_FIT["gradient_gain"]


def _parse_blur(blur: object) -> object:
    if str(blur).casefold() == "auto":
        return "auto"
    if not 0 <= (width := parse_number(str(blur))) <= MAX_BLUR_PX:
        raise ValueError(f"blur must be auto or a number from 0 to {MAX_BLUR_PX}, not {blur!r}")
    return width


_MODEL_CONFIG = ConfigDict(
    extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True, defer_build=True
)
_SCALE_FIELDS: dict[str, Any] = {
    name: (float, Field(term.scale, ge=0, description=f"The scale of the {name} term."))
    for name, term in TERMS.items()
}
Scales: Any = create_model(
    "Scales", __config__=_MODEL_CONFIG, __doc__="A scale for each term.", **_SCALE_FIELDS
)

# The config redeclares the fields of these three types, with the study's defaults and limit.
IterationCount = Annotated[
    int,
    Field(ge=1, le=10**18, description="The maximum number of L-BFGS iterations of a solve."),
]
ImageWeight = Annotated[
    float,
    Field(
        ge=1 / MAX_WEIGHT,
        le=MAX_WEIGHT,
        description="A factor on every term that reads the image, custom terms included. At the"
        " study's default, the solver is as accurate as the paper's.",
    ),
]
RestartCount = Annotated[
    int,
    Field(ge=0, le=1000, description="Random starts on a downsampled copy. Not from the paper."),
]


class SolverOptions(BaseModel):
    """The options shared by all of the paper's settings. The defaults suit a known light."""

    model_config = _MODEL_CONFIG

    iterations: IterationCount = 4000
    image_weight: ImageWeight = 1.0
    start: Literal["silhouette", "flat"] = Field(
        default="silhouette", description="The initial shape: the inflated silhouette, or a plane."
    )
    restarts: RestartCount = 8
    edge_aware: bool = Field(
        default=True,
        description="Whether integrability and bending are reduced at image edges. Not from the"
        " paper.",
    )
    integrability_edge: float = Field(
        default=_CALIBRATED["integrability_edge"],
        gt=0,
        description="The edge strength that halves integrability.",
    )
    bending_edge: float = Field(
        default=_CALIBRATED["bending_edge"],
        gt=0,
        description="The edge strength that halves bending.",
    )
    rank_one_cylindricity: bool = Field(
        default=False,
        description="Whether cylindricity applies only where the image's Hessian is near rank 1.",
    )
    bending: float = Field(
        default=_CALIBRATED["bending"],
        ge=0,
        description="The weight of bending. Not from the paper.",
    )
    precondition: bool = Field(
        default=True, description="Whether L-BFGS uses the multilevel preconditioner."
    )
    blur: Annotated[float | Literal["auto"], BeforeValidator(_parse_blur)] = Field(
        default="auto",
        description="Blur in pixels before the gradient term. `auto` follows the image's noise and"
        " size, is 0 on an exact image, and tolerates noise in shadows. Not from the paper.",
    )
    loss: Loss = Field(
        default="squares",
        description="`squares` as in the paper, or `robust` for photographs, which is not from it.",
    )
    scales: Scales = Field(default={}, description="Factors on the weights.")

    @field_validator("iterations", "restarts", mode="before")
    @classmethod
    def _reject_boolean(cls, count: object) -> object:
        if isinstance(count, bool):
            raise ValueError("expected an integer, not a boolean")
        return count

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with `changes`."""
        return self.model_validate(self.model_dump() | changes)
