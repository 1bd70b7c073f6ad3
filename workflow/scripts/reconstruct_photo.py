"""Reconstruct one photograph."""

import json
import sys

from shadeflow.core.text import format_shareable_path, to_valid_unicode
from shadeflow.io.arrays import save_arrays
from shadeflow.io.atomic import atomic_directory, write_text
from shadeflow.pipeline.scripts import create_parser, run_script
from shadeflow.plotting.viewer.surface import render_photograph_page
from shadeflow.preprocessing.photograph import read_photograph
from shadeflow.reconstruction.downsampling import downsample_photograph
from shadeflow.reconstruction.outputs import (
    build_height_field,
    crop_preview_arrays,
    write_data_files,
)
from shadeflow.reconstruction.reconstruct import reconstruct_photograph


def main() -> None:
    parser = create_parser(__doc__)
    parser.add_argument(
        "options", help='a JSON file such as {"image": "cat.png", "light": [0, 1, 2]}'
    )
    parser.add_argument("directory", help="where to write the results")
    args = parser.parse_args()
    options = json.loads(args.options.read_bytes())
    photograph = read_photograph(
        options.pop("image"), options.pop("mask", "auto"), options.pop("encoding", "auto")
    )
    photograph, frame = downsample_photograph(photograph)
    result = reconstruct_photograph(photograph, **options)
    surface, name = build_height_field(result, frame=frame), to_valid_unicode(photograph.path.name)
    with atomic_directory(args.directory, ["expected_error.png"]) as staging:
        summary = write_data_files(staging, photograph, result, surface)
        write_text(
            staging / "viewer.html", render_photograph_page(name, surface, photograph, result)
        )
        save_arrays(staging / "fit.npz", compress=True, **crop_preview_arrays(photograph, result))
    for warning in summary["warnings"]:
        print(f"warning: {format_shareable_path(photograph.path)}: {warning}", file=sys.stderr)


if __name__ == "__main__":
    run_script(main)
