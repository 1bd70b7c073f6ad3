"""The config sections `settings`, `claims`, `solver` and `calibration`."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from shadeflow.pipeline.config.section import List, Name, Section, UserPath, validate_reference
from shadeflow.pipeline.experiment.claims import MEASURES
from shadeflow.reconstruction.paper import options
from shadeflow.reconstruction.paper.settings import SHARED_WEIGHTS, TERMS

_METHODS: list[Any] = ["paper", "auto"]


def _validate_method(method: str) -> str:
    if method not in _METHODS and ":" not in method and not method.endswith(".py"):
        raise ValueError(f"{method!r} is unknown. Choose paper, auto or one like mine.py:solve")
    return method if method in _METHODS else validate_reference(method)


def _validate_pattern(pattern: str) -> str:
    literal_text = re.sub(r"\{(shape|light|perturbation)\}", "", pattern)
    if "{" in literal_text or "}" in literal_text or "{shape}" not in pattern:
        raise ValueError(
            f"{pattern!r} cannot name the file of each case. Use {{shape}}, and {{light}} and "
            "{perturbation} if the normals depend on them, as in outside/{shape}/{light}.npy"
        )
    return str(Path(pattern).expanduser()) if pattern.startswith("~/") else pattern


def _convert_true_to_text(value: object) -> object:
    """Undo YAML's conversion of `true` to a boolean, in a config that another workflow read."""
    return "true" if str(value).casefold() == "true" else value


class _CustomWeights(Section, extra="allow"):
    """Extra keys are the weights of custom terms. The config checks that each is defined."""

    __pydantic_extra__: dict[str, Annotated[float, Field(ge=0)]]


_WEIGHT_FIELDS: dict[str, Any] = {
    name: (float, Field(SHARED_WEIGHTS.get(name, 0.0), ge=0, description=f"The {name} weight."))
    for name in TERMS
}
Weights: Any = create_model(
    "Weights", __base__=_CustomWeights, __doc__="A weight for each term.", **_WEIGHT_FIELDS
)
_Measure: Any = Literal[*MEASURES]
_AssumedLight = Annotated[Literal["wrong", "true"], BeforeValidator(_convert_true_to_text)]


class Setting(Section):
    """One reconstruction method with its weights."""

    name: Name = Field(description="Its name in tables and figures.")
    method: Annotated[str, AfterValidator(_validate_method)] = Field(
        "paper",
        description="`paper` for its energy, `auto`, or a custom function: `mine.py:solve`.",
        json_schema_extra={"anyOf": [{"enum": _METHODS}, {"pattern": r"\.py *:"}]},
    )
    weights: Weights = Field({}, description="The weights of the built-in and custom terms.")
    normals: Annotated[str, AfterValidator(_validate_pattern)] | None = Field(
        None, description="Files to read, not solve: `out/{shape}/{light}-{perturbation}.npy`."
    )
    normal_map: str = Field("auto", description="The axes of those files, as for `--normal-map`.")
    inputs: Annotated[list[UserPath], List] = Field(
        [], description="Further files or directories that custom code reads."
    )

    @property
    def uses_energy(self) -> bool:
        """Whether it minimizes the paper's energy, with or without custom terms."""
        return self.method == "paper" and self.normals is None

    @property
    def active_terms(self) -> list[str]:
        """The names of the built-in and custom terms in its energy."""
        return [name for name, weight in self.weights if weight and self.uses_energy]

    @model_validator(mode="after")
    def _validate_combination(self) -> Self:
        if self.name.casefold() == "silhouette":
            raise ValueError("`silhouette` is the baseline in every table. Choose another name")
        if self.normals and self.method != "paper":
            raise ValueError(f"{self.name!r} has both `method` and `normals`. Keep one")
        if not self.normals and self.normal_map != "auto":
            raise ValueError(f"{self.name!r} reads no files. Remove `normal_map`, or add `normals`")
        if self.inputs and not self.weights.model_extra and self.method in _METHODS:
            raise ValueError(f"{self.name!r} runs no custom code. Remove `inputs`")
        if not self.uses_energy and self.weights != Weights():
            key = "normals" if self.normals else f"method: {self.method}"
            raise ValueError(f"`{key}` makes no use of weights. Remove `weights`")
        image_terms = {"intensity", "gradient", *self.weights.model_extra}
        if self.uses_energy and image_terms.isdisjoint(self.active_terms):
            fix = "Add `intensity` or `gradient` to `weights`, or set `method: auto`"
            raise ValueError(f"{self.name!r} has no image term. {fix}")
        return self


class CustomClaim(Section):
    """A custom claim, which is judged like the paper's."""

    name: Name = Field(description="Its name in tables and figures.")
    better: Name = Field(description="The setting that should do better.")
    worse: Name = Field(description="The setting that it should beat, or `silhouette`.")
    measure: _Measure = Field("mean_error_deg", description="A column of reconstructions.csv.")
    assumed_light: _AssumedLight = Field("wrong", description="The light of the solves that count.")
    min_effect: float | None = Field(
        None,
        ge=0,
        description="An interval within ± this is negligible. It is in degrees for an error"
        " (default 0.5), and in percent for any other measure (default 3).",
    )
    statement: str | None = Field(None, description="The wording of the claim.")


class Solver(options.SolverOptions):
    """The options that all settings of the paper's energy share."""

    iterations: Annotated[options.IterationCount, Field(le=1_000_000)] = 4000
    image_weight: options.ImageWeight = options.PAPER_IMAGE_WEIGHT
    restarts: options.RestartCount = 0


class Calibration(Section):
    """The search by which `calibrate` fits the constants of `solver`."""

    shapes: int = Field(12, ge=1, description="The number of blobs, and of ridged shapes.")
    lights: int = Field(3, ge=1, description="The number of true lights per shape.")
    factors: list[Annotated[float, Field(gt=0)]] = Field(
        [3, 1.7], min_length=1, description="Each constant is multiplied and divided by these."
    )
