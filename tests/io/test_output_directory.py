import pytest
from hypothesis import given
from hypothesis import strategies as st

from shadeflow.core.errors import InputError
from shadeflow.io.output_directory import MANIFEST_NAME, OutputDirectory


def write_files(path, command, names, **options):
    with OutputDirectory(path, command, **options).stage() as staging:
        for name in names:
            (staging / name).write_text(command)


def read_files(path):
    return {file.name: file.read_text() for file in path.iterdir() if file.name != MANIFEST_NAME}


@given(
    st.lists(
        st.tuples(st.sampled_from(["first", "second", "user"]), st.sets(st.sampled_from("abc"))),
        max_size=6,
    )
)
def test_command_replaces_all_of_its_outputs_and_nothing_else(tmp_path_factory, steps):
    path, expected = tmp_path_factory.mktemp("out"), {}
    for writer, names in steps:
        if writer == "user":
            for name in names:
                (path / name).write_text(writer)
        elif any(expected.get(name, writer) != writer for name in names):
            with pytest.raises(InputError, match="would be overwritten"):
                write_files(path, writer, names)
            names = set()
        else:
            write_files(path, writer, names)
            expected = {name: owner for name, owner in expected.items() if owner != writer}
        expected |= dict.fromkeys(names, writer)
        assert read_files(path) == expected


def test_previous_output_that_is_an_input_is_kept(tmp_path):
    write_files(tmp_path, "first", "ab")
    inputs = [tmp_path / "a"]
    with pytest.raises(InputError, match="is an input"):
        OutputDirectory(tmp_path, "first", inputs).validate(["a"])
    write_files(tmp_path, "first", "c", inputs=inputs)
    assert read_files(tmp_path).keys() == {"a", "c"}


def test_force_replaces_only_the_conflicting_files(tmp_path):
    write_files(tmp_path, "first", "ab")
    write_files(tmp_path, "second", "a", force=True)
    assert read_files(tmp_path) == {"a": "second", "b": "first"}
    write_files(tmp_path, "first", "c")
    assert read_files(tmp_path) == {"a": "second", "c": "first"}


@pytest.mark.parametrize("manifest", ["", "[1]", '{"first": 3}'])
def test_corrupt_manifest_protects_every_file(tmp_path, manifest):
    write_files(tmp_path, "first", "a")
    (tmp_path / MANIFEST_NAME).write_text(manifest)
    with pytest.raises(InputError, match="not a recorded output"):
        write_files(tmp_path, "first", "a")
