import pytest
from hypothesis import given
from hypothesis import strategies as st

from shadeflow.core.errors import InputError
from shadeflow.pipeline.batches import count_solves, plan_sweeps
from shadeflow.pipeline.config.cells import list_cells
from shadeflow.pipeline.config.load import Layer, dump_config, load_config
from shadeflow.pipeline.config.sweeps import BUILT_IN


@pytest.fixture
def load(tmp_path):
    def read(*texts):
        files = [tmp_path / f"{number}.yaml" for number in range(len(texts))]
        for file, text in zip(files, texts, strict=True):
            file.write_text(text)
        return load_config(list(map(Layer.read, files)))

    return read


def test_a_users_sweep_is_added_and_null_removes_one(load):
    config = load("sweeps: {mine: {vary: {noise: [0, 1e-2]}}, noise: null}", "sweeps:")
    assert [sweep.name for sweep in plan_sweeps(config)] == [
        *(name for name in BUILT_IN if name != "noise"),
        "mine",
    ]
    assert load(dump_config(config.resolved())) == config
    assert "mine" not in load(dump_config(config.resolved()), "sweeps: {mine: null}").sweeps


def test_each_key_of_a_sweep_is_replaced_whole(load):
    sweep = load("sweeps: {noise: {vary: {appearance: {gloss: [0, 1]}}}}").sweeps["noise"]
    assert (sweep.vary, sweep.shapes) == ({"appearance.gloss": [0, 1]}, 2)


@given(
    noise=st.lists(st.floats(0, 1), min_size=1, max_size=3, unique=True),
    weights=st.lists(st.floats(1, 500), min_size=1, max_size=3, unique=True),
)
def test_a_cell_is_the_config_with_its_values_merged_in(noise, weights):
    vary = {"noise": noise, "weights.gradient": weights}
    fixed = {"solver.bending": {"times": 2}, "lighting": "point"}
    config = load_config([Layer({"sweeps": {"grid": {"vary": vary, "set": fixed}}})])
    cells = list_cells(config, config.sweeps["grid"])
    assert len(cells) == len(noise) * len(weights)
    for columns, cell, _ in cells:
        weight = columns["weights.gradient"]
        settings = [
            {"name": "intensity", "weights": {"intensity": 4}},
            {"name": "gradient", "weights": {"gradient": weight}},
            {"name": "gradient-cylindricity", "weights": {"gradient": weight, "cylindricity": 10}},
            {"name": "auto", "method": "auto"},
        ]
        plain = {"noise": columns["noise"], "lighting": "point", "solver": {"bending": 0.6}}
        expected = load_config([Layer(plain | {"settings": settings})])
        assert cell.model_dump(exclude={"sweeps"}) == expected.model_dump(exclude={"sweeps"})


def test_only_affected_settings_are_solved(load):
    [sweep] = [sweep for sweep in plan_sweeps(load("")) if sweep.name == "choices"]
    affected = {
        cell["columns"]["choice"]: [name for name, c in cell["conditions"].items() if c != "main"]
        for cell in sweep.cells
    }
    assert affected["default"] == affected["no restarts"] == []
    assert affected["10 times the cylindricity"] == ["gradient-cylindricity"]
    assert len(affected["restarts"]) == len(affected["an estimated albedo"]) == 3
    assert [cell["is_default"] for cell in sweep.cells].count(True) == 2


@pytest.mark.parametrize("subset", ["shapes: 6", "shapes: 2", "lights: [light1]"])
def test_built_in_sweeps_solve_each_required_condition_exactly_once(load, subset):
    config = load(f"sweeps: {{weight_map: {{{subset}}}}}")
    sweeps = plan_sweeps(config)
    batches = {batch.name: batch for batch in sweeps[0].batches}

    def list_solves(shape, jobs):
        return [
            (setting, condition["study"], config.lights.names[index])
            for name, setting in jobs
            if name != "main"
            for condition in batches[name].list_conditions(shape.name, setting)
            for index in condition["lights"]
        ]

    for shape in config.shapes:
        all_required, all_jobs = set(), set()
        for sweep in (sweep for sweep in sweeps if shape in sweep.shapes):
            required = {
                (setting, name, light)
                for cell in sweep.cells
                for setting, name in cell["conditions"].items()
                for light in sweep.lights
                if name != "main"
            }
            assert required <= set(list_solves(shape, sweep.jobs))
            all_required |= required
            all_jobs.update(sweep.jobs)
        assert sorted(list_solves(shape, all_jobs)) == sorted(all_required)


def test_a_large_grid_is_split_among_jobs(load):
    config = load(f"sweeps: {{many: {{vary: {{solver.bending: {list(range(1, 61))}}}}}}}")
    batches = plan_sweeps(config)[-1].batches
    assert len({batch.name for batch in batches}) == len(batches) > 1
    assert max(count_solves(config, batch) for batch in batches) <= 250
    assert sum(len(batch.conditions["gradient"]) for batch in batches) == 60


HUNDRED = list(range(100))


@pytest.mark.parametrize(
    ("sweep", "fragments"),
    [
        ("vary: {nosie: [0]}", ["'nosie' is unknown", "Did you mean 'noise'"]),
        ("vary: {gloss: [0]}", ["Did you mean 'appearance.gloss'"]),
        ("vary: {seed: [1, 2]}", ["'seed' cannot be swept", "Sweep noise"]),
        ("vary: {solver.scales: [1]}", ["cannot be swept"]),
        ("vary: {noise: []}", ["noise", "at least 1 item"]),
        ("vary: {noise: 0.1}", ["noise", "Give a list"]),
        ("vary: {noise: [0, -1]}", ["noise is '-1'", "greater than or equal to 0"]),
        ("vary: {noise: [.nan]}", ["noise", "Give a number"]),
        ("vary: {solver.edge_aware: [1e2]}", ["solver.edge_aware", "true or false"]),
        ("vary: {noise: [{times: -1}]}", ["noise.times is '-1'"]),
        ("vary: {lighting: [pint]}", ["lighting", "Did you mean 'point'"]),
        ("vary: {lighting: [{times: 2}]}", ["lighting", "cannot multiply"]),
        ("vary: {weights.gradient: [0]}", ["weights.gradient: 0", "has no image term"]),
        ("vary: {weights.gradeint: [1]}", ["Did you mean 'weights.gradient'"]),
        ("vary: {weights.gradient: [1]}, settings: [intensity]", ["no setting has a weight"]),
        ("vary: {appearance.second_lamp_direction: [[0, 0, 0]]}", ["no direction"]),
        ("vary: {noise: [0]}, set: {solver.start: round}", ["solver.start", "silhouette, flat"]),
        ("vary: {noise: [0]}, shapes: [helmut]", ["'helmut' is not a shape", "'helmet'"]),
        ("vary: {noise: [0]}, shapes: 0", ["shapes", "whole number"]),
        ("vary: {noise: [0]}, lights: [light9]", ["'light9' is not a light"]),
        ("vary: {noise: [0]}, settings: [gradients]", ["is not a setting", "'gradient'"]),
        ("vary: {noise: [0]}, settings: gradient", ["settings", "square brackets"]),
        ("noise: [0]", ["Put it under `vary`"]),
        ("vray: {noise: [0]}", ["Did you mean 'vary'"]),
        ("shapes: 2", ["varies nothing"]),
        (f"vary: {{noise: {HUNDRED}, solver.bending: {HUNDRED}}}", ["10,000 cells", "the limit"]),
    ],
)
def test_error_names_file_sweep_and_fix(load, sweep, fragments):
    with pytest.raises(InputError) as error:
        load(f"seed: 1\nsweeps:\n  mine: {{{sweep}}}")
    assert [
        fragment
        for fragment in ["0.yaml, line 3", "mine", *fragments]
        if fragment not in str(error.value)
    ] == []


def test_a_misspelled_removal_is_refused(load):
    with pytest.raises(InputError, match="Did you mean 'noise'"):
        load("sweeps: {nosie: null}")


def test_normals_from_files_join_only_sweeps_that_keep_the_scenes(load):
    study = (
        "settings: [{name: gradient, weights: {gradient: 1}}, {name: far, normals: '{shape}.npy'}]"
    )
    config = load(study, "sweeps: {a: {vary: {noise: [1]}}, b: {vary: {solver.bending: [1]}}}")
    *_, noisy, bent = (sweep.cells[0]["conditions"] for sweep in plan_sweeps(config))
    assert (list(noisy), bent["far"]) == (["gradient"], "main")
    with pytest.raises(InputError, match="'far' reads files"):
        load(study, "sweeps: {a: {vary: {noise: [1]}, settings: [far]}}")


@pytest.mark.parametrize(
    "sweep", ["vary: {lighting: [point, hemispheric]}", "choices: {a: {lighting: point}}"]
)
def test_sweep_of_lighting_over_photographs_is_refused(load, sweep):
    shapes = "shapes: [{name: egg, kind: blob}, {name: bear, kind: photographs, path: bear}]"
    with pytest.raises(InputError, match="`lighting` cannot change the photographs 'bear'"):
        load(shapes, f"sweeps: {{mine: {{{sweep}}}}}")
    assert load(shapes, f"sweeps: {{mine: {{{sweep}, shapes: [egg]}}}}").sweeps["mine"]
