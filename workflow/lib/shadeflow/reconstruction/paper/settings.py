"""The terms of the paper's energy, and the weights of its three settings.

The config and `--help` import this module, so it must not import NumPy.
"""

from pathlib import Path
from typing import Literal, NamedTuple

from shadeflow.core.fitted_constants import read_constants

Loss = Literal["squares", "robust"]

# In single precision, a larger weight would absorb the other terms.
MAX_WEIGHT = 1e12


class Term(NamedTuple):
    """The conversion from a setting's weight to the weight of a sum over the mask."""

    scale: float  # The paper gives weights but no formulas, so each term needs a factor.
    growth: int  # The sum grows with this power of the mask's radius, which is divided out.


# `calibrate` fits these. It omits cylindricity, whose effect the study tests.
_SCALES = read_constants(Path(__file__).with_name("terms.json"))

TERMS = {
    "intensity": Term(_SCALES["intensity"], growth=2),
    "gradient": Term(_SCALES["gradient"], growth=0),
    "cylindricity": Term(0.1, growth=0),
    "integrability": Term(_SCALES["integrability"], growth=0),
    "boundary": Term(_SCALES["boundary"], growth=1),
    "flatness": Term(_SCALES["flatness"], growth=2),
}
# These are not from the paper, and have the same weight in every setting.
ADDED_TERMS = ("bending", "barrier")

SHARED_WEIGHTS = {"integrability": 150.0, "boundary": 0.05, "flatness": 0.001}

# An omitted term has weight 0.
PAPER_SETTINGS = {
    "intensity": {"intensity": 4.0, **SHARED_WEIGHTS},
    "gradient": {"gradient": 100.0, **SHARED_WEIGHTS},
    "gradient-cylindricity": {"gradient": 100.0, "cylindricity": 10.0, **SHARED_WEIGHTS},
}

METHODS = ("auto", *PAPER_SETTINGS)
