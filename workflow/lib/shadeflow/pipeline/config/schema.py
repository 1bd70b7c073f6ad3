"""The whole config."""

import json
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from shadeflow.pipeline.config.densities import Densities
from shadeflow.pipeline.config.prior import PriorTraining
from shadeflow.pipeline.config.reconstruction import Calibration, CustomClaim, Setting, Solver
from shadeflow.pipeline.config.scenes import Appearance, Lights, Shape
from shadeflow.pipeline.config.section import List, Name, Reference, Section, Unique, UserPath
from shadeflow.pipeline.config.sweeps import Sweep, merge_sweeps
from shadeflow.reconstruction.paper.settings import PAPER_SETTINGS
from shadeflow.rendering.choices import Lighting

# Defaults are written as users write them, and validated like theirs.
_EMPTY: Any = {}
_BLOBS = {"helmet": 2, "cushion": 3, "flint": 4, "pebble": 5, "tooth": 6, "boulder": 7}
_SHAPES: Any = [{"name": name, "kind": "blob", "seed": seed} for name, seed in _BLOBS.items()]
_SETTINGS: Any = [
    *({"name": name, "weights": weights} for name, weights in PAPER_SETTINGS.items()),
    {"name": "auto", "method": "auto"},
]


class LocalShapeScoring(Section):
    """The posterior at random points of the study's images, against their true shape."""

    points: int = Field(30, ge=1, le=100_000, description="How many points of each image.")
    draws: int = Field(2000, ge=10, le=1_000_000, description="How many draws at each point.")
    scale: float = Field(1.5, ge=0.5, le=1000, description="The scale of measurement in pixels.")


class Curvature(Section):
    """Curvature on each shape's mesh, and the figures that tie it to shading."""

    method: Literal["jet", "rusinkiewicz"] = Field(
        "jet", description="A polynomial fit, or the method that the paper uses."
    )
    rings: int = Field(2, ge=1, le=30, description="The jet's neighborhood, in rings of vertices.")
    picture_size: int = Field(640, ge=32, le=2048, description="The size of each view in pixels.")
    spread_lights: int = Field(400, ge=2, le=100_000, description="Lights for the map of spread.")
    cylindricity_bins: int = Field(8, ge=2, le=100, description="Bins that errors are averaged in.")


class Figures(Section):
    """The size of every figure. Labels keep their size, and the panels are arranged to fit."""

    width_in: float = Field(7, ge=3, le=14, description="In inches; one column is about 3.3.")


class Config(Section):
    """A study. A config file holds only what differs from the defaults."""

    results: UserPath = Field("results", description="The directory for everything generated.")
    seed: int = Field(0, ge=0, description="With an item's name, it fixes every random stream.")
    image_size: int = Field(128, ge=16, le=8000, description="The size of each image in pixels.")
    shapes: Annotated[list[Shape], Unique] = Field(_SHAPES, min_length=1, description="The shapes.")
    lights: Lights = Field(_EMPTY, description="The true lights.")
    perturbation_deg: float = Field(
        22.5, ge=0, le=180, description="The angle between a wrong light and the true one."
    )
    lighting: Lighting = Field("hemispheric", description="½ + ½ ℓ·n, or max(0, ℓ·n).")
    noise: float = Field(0, ge=0, description="The standard deviation of Gaussian image noise.")
    appearance: Appearance = Field(_EMPTY, description="Gloss, a tone curve and a second light.")
    albedo: Literal["given", "estimated"] = Field(
        "given", description="Whether the paper's energy gets the true albedo, or an estimate."
    )
    terms: dict[Name, Reference] = Field({}, description="Custom terms: `{up: mine.py:upright}`.")
    settings: Annotated[list[Setting], Unique] = Field(
        _SETTINGS, min_length=1, description="The ways to reconstruct."
    )
    claims: Annotated[list[CustomClaim], List, Unique] = Field([], description="Custom claims.")
    solver: Solver = Field(_EMPTY, description="What the paper's settings share.")
    sweeps: Annotated[dict[Name, Sweep | None], BeforeValidator(merge_sweeps)] = Field(
        _EMPTY, description="Sweeps by name, beside the built-in ones. A null removes one."
    )
    calibration: Calibration = Field(_EMPTY, description="The search behind the scales.")
    densities: Densities = Field(_EMPTY, description="The Monte Carlo checks.")
    patches: LocalShapeScoring = Field(_EMPTY, description="What one patch of an image says.")
    curvature: Curvature = Field(_EMPTY, description="Curvature on the shapes.")
    figures: Figures = Field(_EMPTY, description="The size of the figures.")
    photos: UserPath | None = Field(None, description="A manifest or a directory of photographs.")
    prior: PriorTraining = Field(_EMPTY, description="The training of the prior: `make prior`.")

    def resolved(self) -> dict[str, Any]:
        """Return every value, with the defaults filled in, as a file holds it."""
        return self.model_dump(mode="json")


def dump_json_schema() -> str:
    """Return the content of config/schema.json, which editors use."""
    return json.dumps(Config.model_json_schema(), indent=2, ensure_ascii=False) + "\n"
