"""Select the true lights."""

import numpy as np

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.seeds import create_rng
from shadeflow.io.arrays import save_arrays
from shadeflow.pipeline.scripts import create_parser, run_script
from shadeflow.rendering.lights import make_light_arc, sample_cap


def main() -> None:
    parser = create_parser(__doc__, "lights", "seed")
    parser.add_argument("output", help="the lights to write, as .npz")
    args = parser.parse_args()
    lights, seed = args.config.lights, args.config.seed
    if lights.directions:
        directions = [normalize_vectors(direction) for direction in lights.directions]
    elif lights.cap_deg:
        cap = lights.cap_axis, np.radians(lights.cap_deg)
        directions = [sample_cap(create_rng(seed, name), *cap) for name in lights.names]
    else:
        directions = list(make_light_arc(lights.count))
    save_arrays(args.output, names=lights.names, lights=directions)


if __name__ == "__main__":
    run_script(main)
