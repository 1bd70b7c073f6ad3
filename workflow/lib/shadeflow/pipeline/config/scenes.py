"""Config of the shapes, the lights and the material."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from shadeflow.pipeline.config.section import Direction, Name, Section, UserPath, Vector
from shadeflow.rendering.choices import FILE_KINDS, ShapeKind


class Shape(Section):
    """One shape to render and reconstruct."""

    name: Name = Field(description="Its name in tables and figures.")
    kind: ShapeKind = Field(description="How it is generated or read.")
    seed: int | None = Field(
        None, ge=0, description="Picks a generated shape; else the study's seed and the name."
    )
    path: UserPath | None = Field(
        None, description="A mesh's file, a height field's `.npy`, or a directory of photographs."
    )
    rotate: Vector = Field((0, 0, 0), description="Degrees about the fixed x, then y, then z axis.")
    normal_map: str = Field(
        "opengl", description="The axes of the photographs' reference, as for `--normal-map`."
    )

    @model_validator(mode="after")
    def _validate_keys_of_kind(self) -> Self:
        is_capture = self.kind == "photographs"
        if self.path is None and self.kind in ("mesh", "photographs"):
            raise ValueError(f"the shape {self.name!r} has no file or directory. Add `path:`")
        if self.path is not None and not (is_capture or self.kind in FILE_KINDS):
            raise ValueError(f"a {self.kind} reads no file. Remove `path`, or say `kind: mesh`")
        if is_capture and (any(self.rotate) or self.seed is not None):
            raise ValueError("photographs cannot be rotated or seeded. Remove `rotate` and `seed`")
        if not is_capture and self.normal_map != "opengl":
            raise ValueError(f"a {self.kind} has no reference normals. Remove `normal_map`")
        return self


class Lights(Section):
    """The true lights: an arc, a seeded sample from a spherical cap, or a list."""

    count: int = Field(
        7, ge=1, le=1000, description="How many: slants from 10° to 80°, or of the photographs."
    )
    cap_deg: float | None = Field(
        None, gt=0, le=180, description="If set, sample them within this angle of `cap_axis`."
    )
    cap_axis: Direction = Field((0, 0, 1), description="The center of the cap.")
    directions: Annotated[list[Direction], Field(min_length=1)] | None = Field(
        None, description="If set, exactly these, of any length; `count` is then not used."
    )

    @property
    def names(self) -> list[str]:
        """Their names in tables."""
        return [f"light{k + 1}" for k in range(len(self.directions or ()) or self.count)]

    @model_validator(mode="after")
    def _validate_directions(self) -> Self:
        if self.directions and self.cap_deg:
            raise ValueError("`directions` and `cap_deg` are both set. Keep one")
        return self


class Appearance(Section):
    """How the images are made. The solvers assume that they are matte."""

    gloss: float = Field(0, ge=0, le=1000, description="The height of each light's highlight.")
    shininess: float = Field(40, gt=0, description="The exponent that narrows the highlight.")
    gamma: float = Field(1, gt=0, le=10, description="The exponent of the image's tone curve.")
    second_lamp: float = Field(0, ge=0, le=1000, description="A second light's relative strength.")
    second_lamp_direction: Direction = Field((-1, 0, 1), description="The direction toward it.")
