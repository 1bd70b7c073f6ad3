import os
import re
import shlex
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import pytest


@contextmanager
def start_partial_run(study, kind):
    """Yield a run, in its own process group, once it has written a file to `kind`/main/b."""
    study.remove_results("solves/main/b", "scores/main/b", "tables")
    with subprocess.Popen(
        [*study.command, "--cores", "1"],
        cwd=study.directory,
        env=study.environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        # A shell starts background jobs with SIGINT ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while not any(study.results.glob(f"{kind}/main/b/[!.]*")):
                assert process.poll() is None, process.stdout.read()
                time.sleep(0.01)
            yield process
        finally:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def test_ctrl_c_is_reported_and_the_next_run_resumes(tiny, finished_tiny):
    with start_partial_run(tiny, "scores") as process:
        score = next(tiny.results.glob("scores/main/b/[!.]*"))
        solve = tiny.results / f"solves/main/b/{score.stem}.npz"
        mtime_ns = solve.stat().st_mtime_ns
        os.killpg(process.pid, signal.SIGINT)
        output = process.communicate()[0]
    assert process.returncode == 130
    assert output.splitlines()[-1] == "Interrupted. Run the same command to resume."
    assert "Traceback" not in output
    assert int(re.search(r"Running (\d+) job", tiny.run())[1]) <= 5
    assert solve.stat().st_mtime_ns == mtime_ns
    assert tiny.read_tables() == finished_tiny.read_tables()


def test_a_live_run_blocks_a_second_run_and_a_killed_one_does_not(tiny, finished_tiny):
    with start_partial_run(tiny, "solves") as process:
        os.killpg(process.pid, signal.SIGSTOP)
        [line] = tiny.run(status=2).splitlines()
        assert line.startswith(f"error: another run is writing to results (process {process.pid}")
    assert process.returncode == -signal.SIGKILL
    partial_file = tiny.results / "scenes/.partial-1-lights.npz"
    partial_file.write_text("half a file")
    tiny.run_snakemake(*tiny.options, "--cores", "1")
    assert tiny.read_tables() == finished_tiny.read_tables()
    assert not partial_file.exists()


def test_a_full_disk_is_reported_and_the_next_run_finishes(tiny, finished_tiny):
    unshare = ["unshare", "--map-root-user", "--mount"]
    if subprocess.run(f"{shlex.join(unshare)} true", shell=True, capture_output=True).returncode:
        pytest.skip("a small file system requires a mount namespace")
    tiny.remove_results("scenes/b", "solves/main/b", "scores/main/b", "tables")
    command = shlex.join([*tiny.command, "--cores", "1", "--latency-wait", "0"])
    output = tiny.call(
        *(*unshare, "bash", "-ec"),
        f"""
        mkdir disk && mount -t tmpfs tmpfs disk
        mv config data tiny.yaml results .snakemake disk && cd disk
        mount -o remount,size=$(($(du -sk | cut -f1) + 400))k .
        if {command}; then exit 1; fi
        mount -o remount,size=64m .
        {command}
        cp -r results ..
        """,
    )
    assert "No space left on device" in output
    assert "Traceback" not in output
    assert tiny.read_tables() == finished_tiny.read_tables()


def test_a_failed_job_shows_its_cause_and_leaves_no_output(new_tiny):
    (new_tiny.directory / "broken.ply").write_text("ply\nnonsense")
    new_tiny.edit("tiny.yaml", "{name: a, kind: blob}", "{name: a, kind: mesh, path: broken.ply}")
    new_tiny.options[0] = "results/scenes/a/mesh.npz"
    _, cause, failure = new_tiny.run(status=2).splitlines()
    assert cause.startswith("error: broken.ply")
    assert failure == "The job `make_shape a` failed. Its log is results/logs/make_shape/a.log"
    assert not any(new_tiny.results.rglob("*mesh.npz"))


def test_a_job_that_fails_without_output_gets_a_likely_cause(new_tiny):
    new_tiny.convert_to_checkout()
    (new_tiny.directory / "workflow/scripts/sample_lights.py").write_text("import os; os._exit(9)")
    new_tiny.options[0] = "sample_lights"
    assert new_tiny.run(status=1).splitlines()[-2:] == [
        "The job `sample_lights` failed. Its log is results/logs/sample_lights.log",
        "It printed nothing, so it may have run out of memory or disk space.",
    ]
