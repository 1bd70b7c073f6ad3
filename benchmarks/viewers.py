"""The viewers: page size, and frame latency after a change of light, against the release."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.harness import DATA, ROOT, Row, no_data, release_library
from benchmarks.support.browser import CHROMIUM, launch_chromium

# The last release whose pages were drawn by Plotly.
PLOTLY_RELEASE = "55410c7"
FRAME_LABEL = "owl: a frame after the light moves, against the release"
ROUND_COUNT = 15

# Reading a pixel back waits until the frame has been drawn.
MEASURE_FRAME_SCRIPT = """async (tilt) => {
    const nextFrame = () => new Promise(requestAnimationFrame);
    const [slider, plot] = ["tilt", "plot"].map((id) => document.getElementById(id));
    const canvas = plot.querySelector("canvas");
    const gl = canvas.getContext("webgl2") ?? canvas.getContext("webgl");
    const finish = () => gl.readPixels(0, 0, 1, 1, gl.RGBA, gl.UNSIGNED_BYTE, new Uint8Array(4));
    await nextFrame();
    finish();
    const start = performance.now();
    slider.value = tilt;
    slider.dispatchEvent(new Event("input"));
    do await nextFrame(); while (plot.ariaBusy === "true");
    await nextFrame();
    finish();
    return performance.now() - start;
}"""


def measure() -> Iterator[Row]:
    library, owl = ROOT / "workflow/lib", DATA / "captures/owl"
    with tempfile.TemporaryDirectory() as temporary:
        directory = Path(temporary)
        sample = _write_viewer(
            library, "reconstruct", ROOT / "data/photos/sample.png", directory / "sample"
        )
        yield Row("the sample's viewer.html", sample.stat().st_size / 1e6, "MB", maximum=1)
        if not owl.is_dir():
            yield no_data(FRAME_LABEL)
        elif CHROMIUM is None:
            yield Row(FRAME_LABEL, None, note="Chromium is not on PATH")
        else:
            with release_library(PLOTLY_RELEASE) as release:
                old = _write_viewer(release, "photometric", owl, directory / "old")
            current_ms, previous_ms = measure_frame_times(
                _write_viewer(library, "photometric", owl, directory / "new"), old
            )
            yield Row(
                FRAME_LABEL,
                current_ms / previous_ms,
                "×",
                maximum=0.3,
                note=f"{current_ms:.0f} ms, from {previous_ms:.0f}",
            )


def measure_frame_times(*viewers: Path) -> list[float]:
    """Return each page's median ms from a light change to its frame, measured alternately."""
    with launch_chromium() as browser:
        pages = [browser.new_page(viewport={"width": 1280, "height": 800}) for _ in viewers]
        for page, viewer in zip(pages, viewers, strict=True):
            page.goto(viewer.as_uri())
            page.wait_for_selector("#plot[aria-busy=false]", timeout=120_000)
        times = [
            [page.evaluate(MEASURE_FRAME_SCRIPT, 10 * n) for page in pages]
            for n in range(ROUND_COUNT)
        ]
    return [median(column) for column in zip(*times, strict=True)]


def _write_viewer(library: Path, command: str, source: Path, output_directory: Path) -> Path:
    arguments = [
        sys.executable,
        "-m",
        "shadeflow",
        command,
        str(source),
        "--out",
        str(output_directory),
    ]
    environment = os.environ | {"PYTHONPATH": str(library)}
    subprocess.run(arguments, env=environment, check=True, capture_output=True)
    return output_directory / "viewer.html"
