"""Resample the photographs and reference normals of the config's first shape."""

import json
import sys

from shadeflow.core.silhouette import inflate
from shadeflow.core.text import format_shareable_path
from shadeflow.io.arrays import save_arrays
from shadeflow.pipeline.experiment.capture_files import CaptureFiles, CaptureImage
from shadeflow.pipeline.experiment.captures import check_light_axes, read_capture
from shadeflow.pipeline.scripts import create_parser, run_script


def main() -> None:
    parser = create_parser(__doc__, "shapes", "image_size")
    parser.add_argument("files", help="JSON that lists the images, the mask and the reference")
    parser.add_argument("output", help="the view to write, as .npz")
    args = parser.parse_args()
    shape, (images, mask, reference) = args.config.shapes[0], json.loads(args.files.read_bytes())
    files = CaptureFiles([CaptureImage(*image) for image in images], mask, reference)
    view = read_capture(files, args.config.image_size, shape.normal_map)
    for warning in check_light_axes(view):
        print(f"warning: {format_shareable_path(shape.path)}: {warning}", file=sys.stderr)
    file_names = [format_shareable_path(image.path) for image in files.images]
    labels = {"name": shape.name, "kind": shape.kind, "files": file_names}
    silhouette = inflate(view["mask"])[view["mask"]]
    save_arrays(args.output, compress=True, **labels, **view, silhouette=silhouette)


if __name__ == "__main__":
    run_script(main)
