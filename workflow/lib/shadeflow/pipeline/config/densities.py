"""Config of the Monte Carlo checks of the densities."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, field_validator, model_validator

from shadeflow.pipeline.config.section import Direction, Name, Section, Unique, Vector


class PatchParameters(Section):
    """One cubic patch."""

    slant_deg: float = Field(0, ge=0, lt=90, description="The angle of its normal from the view.")
    tilt_deg: float = Field(0, description="The direction of its normal in the image.")
    k1: float = Field(0, description="The first principal curvature; positive is convex.")
    k2: float = Field(0, description="The second principal curvature.")
    phi_deg: float = Field(0, description="From the tilt to the first principal direction.")
    f: float = Field(0, description="The change of k1 along the first principal direction.")
    g: float = Field(0, description="The change of k1 along the second.")
    h: float = Field(0, description="The change of k2 along the first.")
    i: float = Field(0, description="The change of k2 along the second.")

    @model_validator(mode="after")
    def _validate_curvature(self) -> Self:
        if not (self.k1 or self.k2):
            raise ValueError("a flat patch has the gradient 0 under every light. Give `k1` or `k2`")
        return self


class NamedPatch(PatchParameters):
    """One patch to check."""

    name: Name = Field(description="Its name in the table.")


def _validate_covariance(cov: Any) -> Any:
    if tuple(zip(*cov, strict=True)) != cov:
        raise ValueError("the covariance is not symmetric. Mirror it about its diagonal")
    if np.linalg.eigvalsh(cov).min() <= 0:
        raise ValueError("the covariance is not positive definite. Enlarge its diagonal")
    return cov


_Covariance = Annotated[tuple[Vector, Vector, Vector], AfterValidator(_validate_covariance)]


class Law(Section):
    """One distribution of lights."""

    name: Name = Field(description="Its name in the table and the figures.")
    kind: Literal["uniform", "gaussian", "ball", "von-mises-fisher"] = Field(
        description="Uniform on the unit sphere, Gaussian, uniform in the ball, or clustered."
    )
    mean: Vector | None = Field(None, description="A Gaussian's mean; 0 if left out.")
    cov: _Covariance | None = Field(None, description="Its covariance; the identity if left out.")
    direction: Direction | None = Field(
        None, description="The likeliest von Mises–Fisher light; the viewer's if left out."
    )
    concentration: float | None = Field(
        None, ge=0, description="How tightly von Mises–Fisher lights cluster; 1 if left out."
    )

    @model_validator(mode="after")
    def _validate_keys_of_kind(self) -> Self:
        for key in ("mean", "cov", "direction", "concentration"):
            kind = "gaussian" if key in ("mean", "cov") else "von-mises-fisher"
            if getattr(self, key) is not None and self.kind != kind:
                raise ValueError(f"a {self.kind} law has no `{key}`. Say `kind: {kind}`")
        return self


class Measurement(Section):
    """One density to check, on every patch under every law."""

    quantity: Literal["gradient", "hessian", "joint"] = Field(description="What is measured.")
    noise: float = Field(0, ge=0, description="The standard deviation of noise on each number.")
    formula: Literal["exact", "printed"] = Field("exact", description="Whose D²n predicts it.")

    @model_validator(mode="after")
    def _validate_formula(self) -> Self:
        if self.quantity == "gradient" and self.formula == "printed":
            raise ValueError("the paper's gradient density is the exact one. Remove `formula`")
        return self


_VIEWS = {"frontal": {"phi_deg": 30}, "slanted": {"slant_deg": 45, "tilt_deg": 60, "phi_deg": 40}}
_FORMS = {
    "elliptic": {"k1": 1.0, "k2": 0.5, "f": 0.4, "g": -0.5, "h": 0.6, "i": 0.3},
    "saddle": {"k1": 1.0, "k2": -0.6, "f": 0.5, "g": -0.8, "h": 0.3, "i": 0.9},
    "near-cylinder": {"k1": 1.0, "k2": 0.02, "f": 0.5, "g": 0.02, "h": 0.04, "i": -0.03},
    "cylinder": {"k1": 1.0, "f": 0.5},
}
_PATCHES: Any = [
    {"name": f"{view}-{form}", **angles, **terms}
    for view, angles in _VIEWS.items()
    for form, terms in _FORMS.items()
]
_COVARIANCE = [[0.25, 0.05, 0], [0.05, 0.16, -0.04], [0, -0.04, 0.09]]
_LAWS: Any = [
    {"name": "uniform", "kind": "uniform"},
    {"name": "gaussian", "kind": "gaussian", "mean": [0.1, 0.4, 0.7], "cov": _COVARIANCE},
    {"name": "ball", "kind": "ball"},
    {"name": "overhead", "kind": "von-mises-fisher", "direction": [0, 1, 1], "concentration": 4},
]
_QUANTITIES: Any = [
    {"quantity": "gradient"},
    {"quantity": "hessian"},
    {"quantity": "hessian", "formula": "printed"},
    {"quantity": "joint"},
    {"quantity": "gradient", "noise": 0.1},
    {"quantity": "hessian", "noise": 0.5},
    {"quantity": "joint", "noise": 0.5},
]
_EXAMPLE: Any = {**_VIEWS["slanted"], **_FORMS["saddle"]}


class Densities(Section):
    """Every patch is checked under every law, for every quantity."""

    samples: int = Field(1_000_000, ge=1000, le=10**9, description="Random lights in each case.")
    patches: Annotated[list[NamedPatch], Unique] = Field(
        _PATCHES, min_length=1, description="The patches."
    )
    laws: Annotated[list[Law], Unique] = Field(_LAWS, min_length=1, description="The light laws.")
    quantities: list[Measurement] = Field(_QUANTITIES, min_length=1, description="The densities.")
    example: PatchParameters = Field(_EXAMPLE, description="The patch that the figures show.")

    @field_validator("quantities")
    @classmethod
    def _validate_unique_quantities(cls, quantities: list[Measurement]) -> list[Measurement]:
        if len(set(quantities)) < len(quantities):
            raise ValueError("one entry is listed twice. Remove one of the two")
        return quantities

    @field_validator("example")
    @classmethod
    def _validate_example(cls, example: PatchParameters) -> PatchParameters:
        if not (example.k1 and example.k2):
            raise ValueError("the figures need a patch curved both ways. Give `k1` and `k2`")
        return example
