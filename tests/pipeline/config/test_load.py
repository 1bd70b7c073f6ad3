import codecs
import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shadeflow.core.errors import InputError
from shadeflow.pipeline.config.load import Layer, dump_config, load_config

CLEAN = """\
# Une étude
noise: 0.001
shapes:
  - {name: "007", kind: blob}
  - name: "no"
    kind: mesh
    path: mes modèles/a.obj
    rotate: [0, -30, 0]
densities:
  samples: 1000000
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(*contents):
        files = [Path(name) for name, _ in zip(["a.yaml", "b.yaml"], contents, strict=False)]
        for file, content in zip(files, contents, strict=True):
            file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config([Layer.read(file) for file in files])

    return load


def test_a_clean_file_gives_its_values_and_the_defaults(load):
    config = load(CLEAN)
    assert [shape.name for shape in config.shapes] == ["007", "no"]
    assert config.shapes[1].rotate == (0, -30, 0)
    assert (config.noise, config.densities.samples, config.image_size) == (0.001, 10**6, 128)


VARIANTS = {
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-be": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "ctrl-z": CLEAN + "\x1a",
    "exponents": CLEAN.replace("0.001", "1e-3").replace("1000000", "1e6"),
    "underscores": CLEAN.replace("1000000", "1_000_000"),
    "bare names": CLEAN.replace('"', ""),
    "typeset minus": CLEAN.replace("-30", "−30"),
    "trailing blanks": CLEAN.replace("\n", " \t\xa0\n"),
    "no-break spaces": CLEAN.replace("  ", "\xa0\xa0").replace(": ", ":\xa0"),
    "tab before a comment": "\t# A comment\n\t\n" + CLEAN,
    "empty section": CLEAN + "lights:\n  # count: 3\n",
    "document marks": f"---\n{CLEAN}...\n",
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_file_variant_loads_like_the_clean_file(load, variant):
    assert load(VARIANTS[variant]).model_dump_json() == load(CLEAN).model_dump_json()


def test_json_may_be_indented_with_tabs(load):
    clean = load(CLEAN)
    assert load(json.dumps(clean.model_dump(), indent="\t")) == clean


@pytest.mark.parametrize("name", ["1.10", "007", "1e3", "no", "2024-01-01", "12:30", "0x1F"])
def test_name_that_resembles_another_type_stays_text(load, name):
    assert load(f"shapes:\n- name: {name}\n  kind: blob").shapes[0].name == name


def test_tilde_expands_in_a_path_and_is_null_alone(load, monkeypatch):
    monkeypatch.setenv("HOME", "/home/zoë")
    config = load("results: ~/my results\nphotos: ~")
    assert (config.results, config.photos) == ("/home/zoë/my results", None)


def test_mappings_merge_and_lists_are_replaced(load):
    config = load(
        "solver: {blur: 2}\nlights: {cap_axis: [3, 2, 1]}",
        "solver: {restarts: 1}\nlights: {cap_axis: [0, 1, 0]}",
    )
    assert (config.solver.blur, config.lights.cap_axis) == (2, (0, 1, 0))
    assert load("solver: {blur: 2}", "solver:").solver.blur == 2
    assert load("") == load("# Nothing.") == load_config([])


def test_anchors_may_be_merged_and_overridden(load):
    config = load("shapes:\n- &a {name: a, kind: blob, seed: 3}\n- {<<: *a, name: b}")
    assert [(shape.name, shape.seed) for shape in config.shapes] == [("a", 3), ("b", 3)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "seed: 1\nimage_sise: 64",
            "line 2: the key 'image_sise' is unknown. Did you mean 'image_size'?",
        ),
        (
            "solver:\n  Iterations: 5",
            "line 2: the key 'solver.Iterations' is unknown. Did you mean 'iterations'?",
        ),
        ("solver:\niterations: 5", "Did you mean 'solver.iterations'? Check the indentation."),
        ("shapes:\n- nmae: a\n  kind: blob", "'shapes[0].nmae' is unknown. Did you mean 'name'?"),
        ("solver.restarts: 2", "Nest it, as in `solver: {restarts: ...}`."),
        ("settings: [{name: a, solver: {}}]", "share is under `solver`, outside `settings`."),
        ("lights: {count:3}", "Put a space after the colon."),
        ("lights: {zzz: 3}", "Choose from count, cap_deg, cap_axis, directions."),
        (
            "shapes:\n- {name: a, kind: Blob}",
            "line 2: shapes[0].kind is 'Blob'. Did you mean 'blob'?",
        ),
        ("shapes:\n- {name: a}", "line 2: shapes[0].kind is missing."),
        ("shapes: {name: a}", "Give a list"),
        ("shapes: []", "shapes is []. It should have at least 1 item"),
        ("shapes: [{name: a, kind: blob}, {name: A, kind: blob}]", "'A' is used twice"),
        ("shapes: [{name: ../a, kind: blob}]", "would escape its directory"),
        (
            "settings: [{name: a, weights: {gradient: -1}}]",
            "gradient is '-1'. It should be greater than or equal to 0.",
        ),
        ("solver:\n  blur: 1\n  blur: 2", "line 3: 'blur' is set twice, here and on line 2."),
        ("solver:\n\tblur: 1", "line 2: it is indented with a tab"),
        ("```yaml\nseed: 1\n```", "line 1: found character that cannot start any token. Remove"),
        ("noise: 0,5", "noise is '0,5'. Give a number"),
        ("noise: nan", "Give a finite number"),
        ("seed: 1.5", "Give a whole number"),
        ("seed: yes", "Give a whole number"),
        ("seed:", "seed has no value"),
        ("seed:1", "holds no keys"),
        ("seed: [1\nnoise: 2", "line 2: "),
        ('photos: "C:\\photos"', "Write paths with /"),
        ("seed: 1\nphotos: é".encode("cp1252"), "line 2: this is not UTF-8"),
        ("seed: \x01", "is not YAML"),
    ],
)
def test_error_is_one_line_with_file_cause_and_fix(load, content, message):
    with pytest.raises(InputError) as error:
        load(content)
    [line] = str(error.value).splitlines()
    assert line.startswith("a.yaml")
    assert message in line


def test_error_names_the_file_that_sets_the_value(load):
    with pytest.raises(InputError, match=r"^a\.yaml, line 1: solver\.blur"):
        load("solver: {blur: x}", "solver: {iterations: 5}")
    with pytest.raises(InputError, match=r"^b\.yaml, line 1: shapes\[0\]\.kind is missing"):
        load(CLEAN, "shapes: [{name: a}]")


@given(st.text(st.characters(exclude_categories=["C"], exclude_characters="/\\."), min_size=1))
def test_any_name_survives_being_saved(tmp_path_factory, name):
    config = load_config([Layer({"shapes": [{"name": f"a{name}", "kind": "blob"}]})])
    file = tmp_path_factory.getbasetemp() / "saved.yaml"
    file.write_text(dump_config(config.model_dump(mode="json")), encoding="utf-8")
    assert load_config([Layer.read(file)]) == config


@given(st.integers(0, len(CLEAN)), st.text("\t\n :-[]{},&*!|>'\"#?1a", max_size=4))
def test_typo_never_raises_another_exception(tmp_path_factory, index, typo):
    file = tmp_path_factory.getbasetemp() / "typo.yaml"
    file.write_text(CLEAN[:index] + typo + CLEAN[index + 1 :], encoding="utf-8")
    try:
        assert load_config([Layer.read(file)]).shapes
    except InputError as error:
        assert "typo.yaml" in str(error)
