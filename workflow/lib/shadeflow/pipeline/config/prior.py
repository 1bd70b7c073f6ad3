"""The training of the shape prior. The defaults are what made the shipped weights."""

from typing import Annotated

from pydantic import Field

from shadeflow.pipeline.config.section import Section, UserPath

Width = Annotated[int, Field(ge=4, le=1024, multiple_of=4)]


class PriorTraining(Section):
    """The training data and schedule of `make prior`."""

    seed: int = Field(0, ge=0, description="The random seed of the data and the initial weights.")
    figurines: int = Field(2000, ge=1, description="The number of procedural training shapes.")
    views: int = Field(6, ge=1, le=100, description="The number of poses per figurine.")
    meshes: list[UserPath] = Field([], description="Additional training meshes; y is up.")
    mesh_views: int = Field(100, ge=1, le=10_000, description="The number of poses per mesh.")
    widths: tuple[Width, Width, Width, Width] = Field(
        (16, 48, 96, 160), description="The network's channels at 1/2 to 1/16 of the image's size."
    )
    steps: int = Field(15_600, ge=1, description="Raising it later continues from a checkpoint.")
    batch: int = Field(8, ge=1, le=1024, description="The number of images per step.")
    rate: float = Field(
        0.008, gt=0, le=1, description="Muon's learning rate; about 0.002 to fine-tune."
    )
    start: UserPath | None = Field(
        None, description="`shipped`, or an exported `.onnx` file, to fine-tune those weights."
    )
    threads: int = Field(1, ge=1, description="The cores that training may use.")
    fitting_pictures: int = Field(
        35,
        ge=1,
        description="The simulated photographs that `auto`'s constants are fitted on, "
        "beside four times as many exact renderings.",
    )
    fitting_factors: list[Annotated[float, Field(gt=1)]] = Field(
        [2.5], description="The factor of each pass of that search."
    )
    test_pictures: int = Field(200, ge=1, description="Held-out renderings to score the result on.")
    report_pictures: int = Field(
        12, ge=1, description="Held-out renderings that the report scores, of the 20 shipped."
    )
