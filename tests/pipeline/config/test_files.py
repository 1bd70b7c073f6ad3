import pytest

from shadeflow.core.errors import InputError
from shadeflow.pipeline.config.files import read_config


def test_a_decimal_comma_in_a_list_is_not_read_as_two_items(tmp_path):
    path = tmp_path / "config.yaml"
    path.write_text("angles: [0,30,  045]\n")
    assert read_config(path) == {"angles": ["0", "30", "045"]}
    path.write_text("seed: 1\nnoise: [0, 0,02]\n")
    with pytest.raises(InputError, match="line 2: 0,02 would be two items"):
        read_config(path)


@pytest.mark.parametrize("level", ["[{}]", "{{<<: [{}]}}"])
def test_aliases_that_multiply_are_refused_and_ordinary_ones_work(tmp_path, level):
    lines = ["a0: &a0 {seed: 1}"]
    lines += [f"a{n}: &a{n} " + level.format(", ".join([f"*a{n - 1}"] * 10)) for n in range(1, 10)]
    (path := tmp_path / "study.yaml").write_text("\n".join([*lines, "shapes: *a9"]))
    with pytest.raises(InputError, match="over 1,000,000 values"):
        read_config(path)
    path.write_text("\n".join([*lines[:3], "copy: *a0"]))
    assert read_config(path)["copy"] == {"seed": "1"}


def test_an_alias_inside_its_own_anchor_is_refused(tmp_path):
    (path := tmp_path / "study.yaml").write_text("shapes: &all [*all]")
    with pytest.raises(InputError, match="inside its own anchor"):
        read_config(path)
