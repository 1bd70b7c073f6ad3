"""The sample that ships with the workflow."""

from pathlib import Path

from shadeflow.pipeline.layout import ROOT


def sample_photograph() -> Path:
    """Return the path of the project's sample: a rendered blob, as an 8-bit PNG of 160×160 pixels.

    Examples:
        >>> sf.read_photograph(sf.sample_photograph()).image.shape
        (160, 160)
    """
    return ROOT / "data/photos/sample.png"
