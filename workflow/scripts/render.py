"""Shade one shape under each light."""

import json
from typing import Any

import numpy as np

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.seeds import create_rng
from shadeflow.core.typing import Array
from shadeflow.io.arrays import load_arrays, save_arrays
from shadeflow.pipeline.batches import get_material
from shadeflow.pipeline.scripts import create_parser, run_script
from shadeflow.rendering.shading import add_noise, apply_material, shade_material


def shade_view(
    view: dict[str, Array], index: int, light: Array, lighting: Any, material: dict[str, Any]
) -> Array:
    """Return the noiseless image (H, W) of `view` under `light`, the light at `index`."""
    second_light = material["second_lamp"] * normalize_vectors(material["second_lamp_direction"])
    lights = np.array([light, second_light])
    options = {key: material[key] for key in ("gloss", "shininess", "gamma")}
    if "pictures" in view:
        photograph = view["pictures"][index]
        return apply_material(photograph, view["albedo"], view["normals"], lights, **options)
    return shade_material(view["normals"], lights, lighting, **options)


def main() -> None:
    parser = create_parser(__doc__, "lighting", "appearance", "noise", "seed")
    parser.add_argument("view", help="the output of project_shape.py")
    parser.add_argument("lights", help="the output of sample_lights.py")
    parser.add_argument("output", help="the images to write, as .npz")
    parser.add_argument("--materials", help="a JSON list that replaces appearance and noise")
    args = parser.parse_args()
    config, view, lights = args.config, load_arrays(args.view), load_arrays(args.lights)
    materials = (
        json.loads(args.materials.read_bytes()) if args.materials else [get_material(config)]
    )
    shape, mask, names = str(view["name"]), view["mask"], lights["names"]
    # Photographs have their own lights, which are point lights.
    directions = view.get("lights", lights["lights"])
    lighting = "point" if "pictures" in view else config.lighting
    images = np.empty((len(materials), len(names), *mask.shape), np.float32)
    for row, material in enumerate(materials):
        for index, (name, light) in enumerate(zip(names, directions, strict=True)):
            image = shade_view(view, index, light, lighting, material)
            rng = create_rng(config.seed, shape, str(name))
            images[row, index] = add_noise(image, mask, material["noise"], rng)
    arrays: dict[str, Any] = {key: view[key] for key in ("silhouette", "albedo") if key in view}
    arrays |= {"lights": directions, "light_names": names, "lighting": lighting}
    arrays["noise"] = [material["noise"] for material in materials]
    save_arrays(args.output, compress=True, shape=shape, images=images, mask=mask, **arrays)


if __name__ == "__main__":
    run_script(main)
