"""The built-in claims and the measures that a claim can compare. Planning imports this module."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

# The columns of `reconstructions.csv` that a claim can compare, with the unit of its effect.
MEASURES = {
    "mean_error_deg": "degrees",
    "median_error_deg": "degrees",
    "rotation_error_deg": "degrees",
    "relief_error_deg": "degrees",
    "iterations": "halvings of the steps to converge",
    "settling_steps": "halvings of the steps to settle",
    "converged": "share of the solves",
    "creased": "share of the solves",
    "stalled": "share of the solves",
    "gaussian_curvature_change": "share of the true Gaussian curvature",
}
# The default `min_effect` of a claim: in degrees for errors, and in percent for other measures.
_MIN_EFFECT_DEG, _MIN_EFFECT_PERCENT = 0.5, 3.0

# The mean error without alignment, and after each alignment.
METRICS = {"raw": "mean_error_deg", "rotation": "rotation_error_deg", "relief": "relief_error_deg"}
# Iteration counts until the energy converges, and until the error settles.
STEP_COUNTS = ("iterations", "settling_steps")


class Claim(NamedTuple):
    """The claim that the setting `better` does better on `measure` than the setting `worse`."""

    name: str
    statement: str
    better: str
    worse: str
    measure: str = "mean_error_deg"
    source: str = "paper"
    assumed_light: str = "wrong"
    min_effect: float | None = None

    def get_min_effect(self) -> float:
        """Return `min_effect`, or the default for the unit of `measure`."""
        default = _MIN_EFFECT_DEG if MEASURES[self.measure] == "degrees" else _MIN_EFFECT_PERCENT
        return default if self.min_effect is None else self.min_effect

    @classmethod
    def from_config(cls, entry: Mapping[str, Any]) -> Self:
        """Return the claim for one entry of the config's `claims`."""
        template = "{better} beats {worse} on {measure}, with the {assumed_light} light"
        statement = entry["statement"] or template.format(**entry)
        return cls(**{**entry, "statement": statement, "source": "user"})


_GRADIENTS, _CYLINDRICITY = ("gradient", "intensity"), ("gradient-cylindricity", "gradient")
CLAIMS = (
    Claim("gradients-lower-error", "Gradients give a lower error than intensities", *_GRADIENTS),
    Claim(
        "gradients-converge-faster",
        "Gradients converge faster than intensities",
        *_GRADIENTS,
        measure="iterations",
    ),
    Claim("cylindricity-lowers-error", "Cylindricity lowers the error further", *_CYLINDRICITY),
    Claim(
        "gradients-beat-silhouette",
        "Gradients give a lower error than the silhouette alone (ours, not the paper's)",
        "gradient",
        "silhouette",
        source="shadeflow",
    ),
    Claim(
        "cylindricity-flattens",
        "Cylindricity flattens doubly curved regions",
        *_CYLINDRICITY,
        measure="gaussian_curvature_change",
    ),
)


def list_claims(custom_claims: Iterable[Any]) -> list[Claim]:
    """Return the built-in claims, followed by those of the config's section `claims`."""
    return [*CLAIMS, *(Claim.from_config(claim.model_dump()) for claim in custom_claims)]
