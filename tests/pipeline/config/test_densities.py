import pytest
from pydantic import ValidationError

from shadeflow.pipeline.config.densities import Densities
from shadeflow.theory.densities.check.cases import make_law, make_patch


def make_section(**entries):
    return {"laws": [{"name": "sky", **entries}]}


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"patches": [{"name": "a", "k1": 1, "slant_deg": 90}]}, "slant_deg"),
        ({"patches": [{"name": "a", "f": 1}]}, "a flat patch"),
        ({"patches": [{"name": "a", "k1": 1}, {"name": "A", "k1": 2}]}, "used twice"),
        ({"example": {"k1": 1}}, "curved both ways"),
        (
            make_section(kind="gaussian", cov=[[1, 2, 0], [2, 1, 0], [0, 0, 1]]),
            "not positive definite",
        ),
        (
            make_section(kind="gaussian", cov=[[1, 0, 1], [0, 1, 1], [1, 1, 1]]),
            "not positive definite",
        ),
        (make_section(kind="gaussian", cov=[[1, 0.1, 0], [0, 1, 0], [0, 0, 1]]), "not symmetric"),
        (make_section(kind="ball", concentration=2), "a ball law has no `concentration`"),
        (make_section(kind="von-mises-fisher", direction=[0, 0, 0]), "no direction"),
        ({"quantities": [{"quantity": "joint"}, {"quantity": "joint", "noise": 0}]}, "twice"),
        ({"quantities": [{"quantity": "gradient", "formula": "printed"}]}, "Remove `formula`"),
    ],
)
def test_bad_cases_are_refused_before_any_job_runs(section, message):
    with pytest.raises(ValidationError, match=message):
        Densities.model_validate(section)


def test_the_defaults_span_the_kinds_of_patch_and_law():
    section = Densities().model_dump()
    patches = [make_patch(patch) for patch in section["patches"]]
    kinds = {(patch.slant > 0, patch.dn_rank(), patch.k1 * patch.k2 < 0) for patch in patches}
    assert len(kinds) == 6
    assert len({type(make_law(law)) for law in section["laws"]}) == 4
