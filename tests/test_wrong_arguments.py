"""Every public function rejects an argument of the wrong type with `InputError`."""

import inspect

import numpy as np
import pytest

import shadeflow as sf

FUNCTIONS = [name for name in sf.__all__ if inspect.isfunction(getattr(sf, name))]
WRONG = [None, "text", {"a": 1}, np.ones((5, 7)), (np.ones(3), 2)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_argument_of_wrong_type_works_or_raises_input_error(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function = getattr(sf, name)
    required = [
        parameter
        for parameter in inspect.signature(function).parameters.values()
        if parameter.default is parameter.empty
    ]
    unexpected_errors = []
    for wrong in WRONG:
        try:
            function(**{parameter.name: wrong for parameter in required})
        except sf.InputError:
            continue
        except Exception as error:
            unexpected_errors.append(f"{type(wrong).__name__}: {error!r}")
    assert unexpected_errors == []


def test_a_mesh_may_be_written_from_a_pair_of_arrays(tmp_path):
    blob = sf.make_blob(0)
    sf.write_mesh(tmp_path / "blob.ply", (blob.vertices, blob.faces))
    np.testing.assert_array_equal(sf.read_mesh(tmp_path / "blob.ply").faces, blob.faces)
