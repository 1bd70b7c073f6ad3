"""Write a trained network as an ONNX file that records how it was made."""

from pathlib import Path
from typing import Annotated

from command_line import run_main
from network import Network, export_network
from train_prior import load_state
from typer import Option

from shadeflow.core.text import format_shareable_path
from shadeflow.pipeline.config.load import Layer, load_config


def main(trained: Path, output: Path, config_file: Annotated[Path, Option("--config")]) -> None:
    """Write the state TRAINED to OUTPUT (.onnx), with the config's `prior` as its model card."""
    prior = load_config([Layer.read(config_file)]).prior
    settings = {key: value for key, value in prior if not key.endswith(("_pictures", "_factors"))}
    settings["meshes"] = [format_shareable_path(path) for path in prior.meshes]
    settings["start"] = prior.start and format_shareable_path(prior.start)
    state = load_state(trained)
    network = Network(state["widths"])
    network.load_state_dict(state["weights"])
    export_network(network, output, {"config": settings, "cpu_seconds": state["cpu_seconds"]})


if __name__ == "__main__":
    run_main(main)
