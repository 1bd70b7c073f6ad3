import json
import os
import subprocess
import time

import pytest

pytestmark = [
    pytest.mark.slurm,
    # Never on a cluster that somebody else uses.
    pytest.mark.skipif(
        "SHADEFLOW_PRIVATE_SLURM" not in os.environ,
        reason="it needs the private cluster that `make test-slurm` starts",
    ),
]


def list_cluster_jobs(state="all"):
    """Return the id, state, memory and comment of each job. The comment names the group."""
    command = ["squeue", "--noheader", "--format=%i %T %m %k", f"--states={state}", "--sort=i"]
    return [line.split() for line in subprocess.check_output(command, text=True).splitlines()]


def list_running_solves():
    return [job for job, _, _, comment in list_cluster_jobs("running") if "solves" in comment]


def test_a_canceled_job_is_retried_and_the_tables_are_those_of_a_local_run(new_quick, request):
    options = ["--profile", "slurm", "--slurm-init-seconds-before-status-checks=2"]
    # The jobs of all sweeps are alike, and each costs seconds here, so two represent the rest.
    dropped = ("image_weight", "choices")
    new_quick.edit("mine.yaml", "{settings: paper}", "null, choices: null")
    new_quick.edit("config/profiles/slurm/config.yaml", "solves: 1", "solves: 4")
    with subprocess.Popen(
        [*new_quick.command, *options],
        cwd=new_quick.directory,
        env=new_quick.environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        while not (any(new_quick.results.glob("logs/reconstruct/*/*/*")) and list_running_solves()):
            assert process.poll() is None, process.stdout.read()
            time.sleep(0.2)
        subprocess.run(["scancel", list_running_solves()[0]], check=True)
        output = process.communicate()[0]
    jobs = list_cluster_jobs()
    print(output, *jobs, sep="\n")

    assert process.returncode == 0
    [(_, state, memory, group)] = [job for job in jobs if job[1] != "COMPLETED"]
    assert state == "CANCELLED"
    requested_mb = [int(job[2].removesuffix("M")) for job in jobs if job[3] == group]
    assert max(requested_mb) == pytest.approx(2 * int(memory.removesuffix("M")), abs=1)
    assert "CANCELLED" in output
    assert "Retrying" in output
    assert len(jobs) < len(list(new_quick.results.rglob("*.log"))) / 3
    local = request.getfixturevalue("finished").read_tables()
    absent = {f"{table}_{name}.csv" for table in ("study", "verdicts") for name in dropped}
    absent |= {f"verdicts_{name}.{suffix}" for name in dropped for suffix in ("md", "tex")}
    absent |= {"claims_by_choice.csv", "specifications.csv"}
    # These also cover the solvers of `choices`.
    reduced = {"robustness.csv", "claim_conditions.csv", "claims_by_solver.csv"}
    actual = {name: table for name, table in new_quick.read_tables().items() if name not in reduced}
    assert actual == {name: local[name] for name in local.keys() - absent - reduced}
    assert new_quick.plan_jobs() == []


# Each job records its node's network namespace, and waits until the other node has too.
NODE_CODE = """
import os, pathlib, platform, time
FLOOR = np.loadtxt("floor.txt")
pathlib.Path(f"{platform.node()}.txt").write_text(os.readlink("/proc/self/ns/net"))
for _ in range(600 * (platform.node() != "head")):
    if os.path.exists("node1.txt") and os.path.exists("node2.txt"):
        break
    time.sleep(0.1)
"""


def test_custom_code_runs_on_both_nodes_and_its_reads_are_tracked(new_tiny):
    directory, table = new_tiny.directory, "results/tables/reconstructions.csv"
    new_tiny.edit(
        "examples/shading_flow.py", "import numpy as np", f"import numpy as np{NODE_CODE}"
    )
    new_tiny.edit("examples/shading_flow.py", "1e-5", "FLOOR")
    (directory / "floor.txt").write_text("1e-5")
    (directory / "custom.yaml").write_text(
        'terms: {flow: "examples/shading_flow.py:flow"}\n'
        "settings: [{name: flow, weights: {flow: 0.3}}]"
    )
    new_tiny.options.append("custom.yaml")
    new_tiny.run("--profile", "slurm", "--slurm-init-seconds-before-status-checks=2")
    assert ",flow,user," in (directory / table).read_text()
    assert (
        len({(directory / f"{node}.txt").read_text() for node in ("head", "node1", "node2")}) == 3
    )
    assert new_tiny.plan_jobs() == []
    record = json.loads((new_tiny.results / "solves/main/b/flow.reads.json").read_text())
    assert "floor.txt" in record["files"]
    (directory / "floor.txt").write_text("1e-4")
    assert new_tiny.count_planned_rules()["reconstruct"] == 2
