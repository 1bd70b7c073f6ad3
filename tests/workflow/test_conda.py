import json
import os
import shutil

import pytest

pytestmark = pytest.mark.skipif(
    "SHADEFLOW_TEST_CONDA" not in os.environ,
    reason="it builds a conda environment, which takes minutes: `make test-conda`",
)


def test_jobs_run_in_the_conda_environment_and_give_the_same_table(new_tiny, finished_tiny):
    assert shutil.which("conda"), "Put conda on the PATH."
    new_tiny.convert_to_checkout()
    new_tiny.edit(
        "workflow/scripts/sample_lights.py",
        "import numpy as np\n",
        "import json, numpy as np\nopen('numpy.json', 'w').write(json.dumps(np.__file__))\n",
    )
    new_tiny.run_snakemake(*new_tiny.options, "--cores", "1", "--sdm", "conda")
    numpy_path = json.loads((new_tiny.directory / "numpy.json").read_text())
    assert numpy_path.startswith(str(new_tiny.directory / ".snakemake/conda"))
    assert new_tiny.read_tables() == finished_tiny.read_tables()
