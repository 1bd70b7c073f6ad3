"""After any sequence of edits, a rerun gives the tables of a clean run.

SHADEFLOW_EDITS sets the number of edits, and SHADEFLOW_SEED another sequence.
"""

import os
import random
import shutil
from collections import Counter
from itertools import islice

import shadeflow as sf
from tests.workflow.studies import Study

EDIT_COUNT = int(os.environ.get("SHADEFLOW_EDITS", 2))
SEED = int(os.environ.get("SHADEFLOW_SEED", 0))

# Each placeholder in capitals stands for one of its CHOICES.
FILES = {
    "study.yaml": """
image_size: SIZE
seed: SEED
shapes: [{name: a, kind: blob}]
lights: {count: 1}
solver: {iterations: 3, restarts: 0}
terms: {lean: "code/term.py:lean"}
settings:
  - {name: leaning, weights: {gradient: 100, lean: WEIGHT}}
  - {name: mine, method: "method/method.py:solve", inputs: [unseen.txt]}
sweeps:
  noisy: {vary: {noise: LEVELS}, settings: [mine]}
""",
    "code/term.py": """
import numpy as np
from sibling import POWER
AXIS = np.loadtxt("axis.txt")
def lean(normals, scene):
    component = normals @ AXIS
    return (component**POWER).sum(), POWER * component[..., None] ** (POWER - 1) * AXIS
""",
    "code/sibling.py": "POWER = EXPONENT",
    "axis.txt": "DIRECTION",
    "method/method.py": """
import subprocess, sys
from pathlib import Path
import numpy as np
sys.path.append("elsewhere")
UNSEEN = float(subprocess.check_output(["cat", "unseen.txt"]))
def solve(scene):
    from distant import TILT
    data = sum(float(path.read_text()) for path in sorted(Path("numbers").glob("*.txt")))
    x = scene.image * data + SPREAD * np.random.rand(*scene.mask.shape)
    return np.dstack([x, TILT - x, UNSEEN + 0 * x])
""",
    "elsewhere/distant.py": "TILT = SLOPE",
    "unseen.txt": "HEIGHT",
    "numbers/1.txt": "FIRST",
    "numbers/2.txt": "SECOND",
}
# A file whose whole text is None does not exist.
CHOICES = {
    "config": {"SIZE": [16, 17], "SEED": [0, 1], "WEIGHT": [1, 3]},
    "sweep": {"LEVELS": [[0.05], [0.1, 0.05]]},
    "code": {"SPREAD": [0.1, 0.2]},
    "module": {"EXPONENT": [2, 4], "SLOPE": [1, 2]},
    "data": {
        "DIRECTION": ["0 1 0", "1 0 0"],
        "HEIGHT": [1, 2],
        "FIRST": [1, 2],
        "SECOND": [None, 1],
    },
}
VALUES = {key: values for group in CHOICES.values() for key, values in group.items()}
TABLES = ["results/tables/reconstructions.csv", "results/tables/study_noisy.csv"]
PARTIAL_TARGETS = [
    "scenes_for_others",
    "results/solves/main/a/mine.npz",
    "results/own/leaning/checked.txt",
]


def write_study(directory, selection):
    """Each file keeps one old date, so that only its content can reveal an edit."""
    for name, text in FILES.items():
        for key, value in selection.items():
            text = text.replace(key, str(value))
        (path := directory / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        os.utime(path, (1e9, 1e9))
        if text == "None":
            path.unlink()


def open_study(directory, targets=TABLES):
    return Study(directory, ["study.yaml"], "results", targets)


def iterate_edit_kinds(rng):
    """Yield every kind once, in a random order, and then again."""
    while True:
        yield from rng.sample([*CHOICES, "deletion"], len(CHOICES) + 1)


def delete_random_result(study, rng):
    paths = [path for path in sorted(study.results.rglob("*")) if "logs" not in path.parts]
    path = rng.choice(paths)
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    return path.relative_to(study.directory)


def test_after_each_edit_the_tables_are_those_of_a_clean_run(tmp_path):
    rng, study = random.Random(SEED), open_study(tmp_path / "edited")
    selection = {key: values[0] for key, values in VALUES.items()}
    write_study(study.directory, selection)
    study.run("--cores", "1")
    clean, history, counts = {str(selection): study.read_tables()}, [], Counter()

    def get_clean_tables():
        if str(selection) not in clean:
            write_study((clean_study := open_study(tmp_path / "clean")).directory, selection)
            clean_study.run("--cores", "1")
            clean[str(selection)] = clean_study.read_tables()
            shutil.rmtree(clean_study.directory)
        return clean[str(selection)]

    for kind in islice(iterate_edit_kinds(rng), EDIT_COUNT):
        previous_tables = study.read_tables()
        if kind != "deletion":
            key = rng.choice(list(CHOICES[kind]))
            selection[key] = next(value for value in VALUES[key] if value != selection[key])
            write_study(study.directory, selection)
            history.append(f"{key} = {selection[key]}")
        if rng.random() < 0.2:
            open_study(study.directory, [target := rng.choice(PARTIAL_TARGETS)]).run("--cores", "1")
            history.append(f"ran {target}")
        if kind == "deletion" or rng.random() < 0.2:
            history.append(f"deleted {delete_random_result(study, rng)}")
        study.run("--cores", "1")
        assert study.read_tables() == get_clean_tables(), history
        assert (study.read_tables() != previous_tables) == (kind != "deletion"), history
        sf.load_study(study.results)  # It raises if it considers the results out of date.
        counts[kind] += 1
    assert "up to date" in study.run()
    print(f"{counts.total()} edits, {dict(counts)}, against {len(clean)} clean runs")
