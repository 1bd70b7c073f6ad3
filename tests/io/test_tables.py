import pandas as pd
import pytest

from shadeflow.io.tables import read_table, write_table


@pytest.mark.parametrize("name", ["=50%", "'=a", "+1 light", "-x", "@home", "'tis", "猫"])
def test_formula_like_text_round_trips(name, tmp_path):
    table = pd.DataFrame({"setting": [name], "better": [name], "effect": [-1.5]})
    write_table(tmp_path / "table.csv", table)
    assert read_table(tmp_path / "table.csv").to_dict() == table.to_dict()
