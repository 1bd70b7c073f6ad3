import numpy as np
import pytest

from shadeflow.core.directions import normalize_vectors
from shadeflow.reconstruction.auto.constants import AutoWeights
from shadeflow.reconstruction.auto.energy import Fit, LevelEnergy
from shadeflow.reconstruction.auto.kernel import evaluate_objective
from shadeflow.reconstruction.auto.prediction import PredictedLevel
from shadeflow.reconstruction.engine.grid import to_stereographic
from shadeflow.reconstruction.engine.subproblems import Level
from shadeflow.reconstruction.prior.inference import Prediction
from shadeflow.reconstruction.reflectance import Reflectance

TERMS = ("data", "data_edges", "prior", "prior_edges", "integrability", "bending")


@pytest.mark.parametrize("term", TERMS)
def test_gradient_matches_finite_differences(term):
    rng = np.random.default_rng(0)
    mask, maps = rng.random((12, 14)) < 0.95, rng.uniform(0.1, 0.5, (3, 12, 14))
    normals = normalize_vectors(rng.normal([0, 0, 1], 0.2, (12, 14, 3)))
    predicted = PredictedLevel(
        Level(maps[0], mask, np.zeros_like(mask), 1), Prediction(normals, *maps[1:])
    )
    energy = LevelEnergy(predicted, AutoWeights(*[1.0] * len(AutoWeights._fields)), 1, 0)
    fit = Fit(Reflectance(normalize_vectors([0.3, 0.5, 0.8]), "point"))
    objective = energy.build_objective(energy.predicted, fit, rotate_light=True)
    isolated = objective._replace(**{t: 0 * getattr(objective, t) for t in TERMS if t != term})

    x = np.append(to_stereographic(energy.grid.pack(energy.predicted)), [0, 0])
    x = np.float32(x + rng.normal(0, 0.05, x.size))
    gradient, unused = np.zeros((2, x.size), np.float32)
    assert evaluate_objective(isolated, x, gradient) > 0
    for step in np.float32(rng.normal(0, 1e-3, (3, x.size))):
        change = evaluate_objective(isolated, x + step, unused) - evaluate_objective(
            isolated, x - step, unused
        )
        typical = 1e-3 * float(np.linalg.norm(gradient))
        assert change / 2 == pytest.approx(gradient @ step, abs=0.02 * typical)
