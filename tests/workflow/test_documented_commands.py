"""The commands of the README and the manual, as a reader types them."""

import re
import shutil

from tests.workflow.studies import ROOT


def read_commands(page):
    blocks = re.findall(r"^```sh\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)
    return re.sub(r"^make test.*", "", "".join(blocks), flags=re.M)


def test_readme_and_tutorial_run_on_the_quick_config(quick):
    quick.convert_to_checkout()
    quick.link_environment()
    # With the existing results, the README's `make` has only its last job to run.
    shutil.copy(quick.results / "config.resolved.yaml", quick.directory / "config/quick.yaml")
    (report := quick.results / "report.html").unlink()
    quick.call("bash", "-ec", "export CONFIG=config/quick.yaml\n" + read_commands("README.md"))
    assert report.exists()
    output = quick.call("bash", "-ec", read_commands("docs/tutorial.md"))
    assert "gradients-lower-error," in output
    # `gradient` on two shapes, and on the first in the sweeps' batch.
    assert re.search(r"^reconstruct +2$", output, re.M)
    assert re.search(r"^reconstruct_sweep +1$", output, re.M)
    assert (quick.results / "solves/main/lump/gradient.npz").exists()
    assert {"viewer.html", "solid.stl"} <= {path.name for path in quick.directory.glob("sample/*")}


def test_stages_run_by_hand_give_the_tables_of_the_workflow(new_tiny):
    new_tiny.link_environment()
    manual = (ROOT / "docs/workflow.md").read_text("utf-8")
    commands = re.search(r"## Running the stages by hand.*?```sh\n(.*?)```", manual, re.S)[1]
    new_tiny.call("bash", "-ec", f"source .venv/bin/activate\n{commands}")
    assert not (new_tiny.directory / ".snakemake").exists()
    new_tiny.options = ["aggregate_scores", "aggregate_densities", "--configfile", "small.yaml"]
    new_tiny.run()
    by_hand = {path.name: path.read_bytes() for path in new_tiny.directory.glob("out/*.*")}
    assert {"reconstructions.csv", "densities.csv"} <= new_tiny.read_tables().keys()
    assert new_tiny.read_tables().items() <= by_hand.items()
