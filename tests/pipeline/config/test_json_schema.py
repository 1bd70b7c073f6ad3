"""The shipped config, the JSON schema and the docs all follow the config's classes."""

import json
import re
from pathlib import Path

import jsonschema
import pytest
import yaml

from shadeflow.pipeline.config.load import Layer, load_config
from shadeflow.pipeline.config.schema import dump_json_schema

ROOT = Path(__file__).resolve().parents[3]


def test_the_json_schema_is_current():
    assert (ROOT / "config/schema.json").read_text() == dump_json_schema(), "Run `make schema`."


@pytest.mark.shipped
@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("config/*.yaml")))
def test_an_editor_accepts_the_shipped_configs(name):
    content = yaml.safe_load((ROOT / "config" / name).read_text())
    jsonschema.validate(content, json.loads(dump_json_schema()))


@pytest.mark.shipped
def test_the_shipped_config_is_the_defaults_with_the_sample_photographs():
    shipped = Layer.read(ROOT / "config/config.yaml")
    defaults = load_config([Layer({"photos": "data/photos/photos.csv"})])
    assert load_config([shipped]) == defaults


@pytest.mark.parametrize("page", ["configuration.md", "sweeps.md"])
def test_the_examples_in_the_docs_load(page, tmp_path):
    examples = re.findall(r"^```yaml\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S)
    assert examples
    for example in examples:
        (tmp_path / "mine.yaml").write_text(example)
        assert load_config([Layer.read(tmp_path / "mine.yaml")]) != load_config([])
