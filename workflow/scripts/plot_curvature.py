"""Write each shape's figures, PLY and viewer beside its curvature, and draw the overviews."""

from pathlib import Path

import numpy as np

from shadeflow.core.errors import prefix_errors
from shadeflow.core.seeds import create_rng
from shadeflow.core.typing import Array
from shadeflow.io.atomic import write_text
from shadeflow.io.meshes import write_ply
from shadeflow.mesh.curvature.files import load_curvature
from shadeflow.pipeline.scripts import create_plot_parser, get_figure_paths, run_script
from shadeflow.plotting import meshes
from shadeflow.plotting.colors import compute_vertex_colors
from shadeflow.plotting.figures import save_figure
from shadeflow.plotting.viewer.curvature import render_curvature_page
from shadeflow.rendering.shading import shade_matte
from shadeflow.rendering.view import project_mesh
from shadeflow.theory import figure_data

GALLERY_SHAPE_COUNT, MAX_OVERVIEW_SIZE = 6, 320
PLOTS = {"gaussian_sign": meshes.plot_gaussian_sign, "third_order": meshes.plot_third_order}


def compute_spread_maps(
    path: Path, size: int, light_count: int, seed: int
) -> tuple[Array, Array, Array]:
    """Return an image of a shape, and the measured and the predicted spread, each (size, size)."""
    name, mesh, curvature = load_curvature(path)
    with prefix_errors(name):
        view = project_mesh(mesh, size)
    # Only a light's direction matters here, so these need no normalization.
    lights = create_rng(seed, "direction spread", name).normal(size=(light_count, 3))
    dn, is_visible = np.full((len(mesh.vertices), 3, 2), np.nan), curvature.visible()
    dn[is_visible] = curvature.patch(is_visible).dn()
    pixel_dn = np.einsum("hwk,hwkij->hwij", view.barycentric, dn[mesh.faces[view.face]])
    is_smooth = figure_data.find_smooth_pixels(view.mask, view.depth)
    return (
        shade_matte(view.normals, np.array([-0.48, 0.64, 0.6]), "hemispheric"),
        np.where(is_smooth, figure_data.measure_direction_spread(view.normals, lights), np.nan),
        np.where(is_smooth, figure_data.predict_direction_spread(pixel_dn), np.nan),
    )


def main() -> None:
    parser = create_plot_parser(__doc__, "curvature", "seed")
    parser.add_argument("curvatures", nargs="+", help="the outputs of estimate_curvature.py")
    parser.add_argument("directory", help="where to write the overviews")
    args = parser.parse_args()
    options = args.config.curvature
    gallery: list[tuple[str, meshes.CurvatureViews]] = []
    size, light_count = min(options.picture_size, MAX_OVERVIEW_SIZE), options.spread_lights
    for path in args.curvatures:
        name, mesh, curvature = load_curvature(path)
        arrays = mesh.vertices, mesh.faces, compute_vertex_colors(mesh, curvature)
        write_ply(path.with_suffix(".ply"), *arrays, properties={"quality": curvature.gaussian})
        write_text(path.with_name("viewer.html"), render_curvature_page(name, mesh, curvature))
        views = meshes.CurvatureViews(mesh, curvature, options.picture_size)
        for stem, plot in PLOTS.items():
            save_figure(plot(name, views, args.width_in), *get_figure_paths(path.parent, stem))
        if len(gallery) < GALLERY_SHAPE_COUNT:
            gallery.append((name, meshes.CurvatureViews(mesh, curvature, size)))
    figure = meshes.plot_gallery(gallery, args.width_in)
    save_figure(figure, *get_figure_paths(args.directory, "curvature_views"))
    maps = compute_spread_maps(args.curvatures[0], size, light_count, args.config.seed)
    figure = meshes.plot_direction_spread(gallery[0][0], *maps, light_count, args.width_in)
    save_figure(figure, *get_figure_paths(args.directory, "direction_spread"))


if __name__ == "__main__":
    run_script(main)
