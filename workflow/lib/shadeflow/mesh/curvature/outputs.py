"""The output directory of `shadeflow curvature` and `MeshCurvature.save`."""

from dataclasses import replace

from numpy.typing import ArrayLike

from shadeflow.core.diagnostics import make_warning
from shadeflow.core.text import to_valid_unicode
from shadeflow.io.atomic import write_text
from shadeflow.io.meshes import write_mesh, write_ply
from shadeflow.io.output_directory import OutputDirectory
from shadeflow.io.summaries import write_json
from shadeflow.mesh.curvature.files import save_curvature
from shadeflow.mesh.curvature.result import MeshCurvature, restrict_to_repaired_mesh
from shadeflow.mesh.mesh import compute_vertex_normals
from shadeflow.plotting.colors import compute_vertex_colors
from shadeflow.plotting.figures import save_figure
from shadeflow.plotting.meshes import CurvatureViews, plot_gaussian_sign, plot_third_order
from shadeflow.plotting.viewer.curvature import render_curvature_page

IMAGE_SIZE = 800
PLOTS = {"gaussian_sign": plot_gaussian_sign, "third_order": plot_third_order}
OUTPUT_FILES = (
    *(f"curvature.{suffix}" for suffix in ("npz", "ply", "glb")),
    *(f"{stem}.{suffix}" for stem in PLOTS for suffix in ("png", "pdf")),
    "viewer.html",
    "summary.json",
)


def add_degree_warning(result: MeshCurvature) -> MeshCurvature:
    """Return `result`, with a warning if the jet often had to reduce its degree."""
    _, curvature = restrict_to_repaired_mesh(result)
    if result._options["method"] != "jet" or (curvature.degree < 4).mean() <= 0.1:
        return result
    message = (
        "The mesh is coarse: the jet's degree was reduced at over 10% of the vertices. Export it"
        ' with more faces, subdivide it smoothly, or try `method="rusinkiewicz"`.'
    )
    return replace(result, diagnostics=(*result.diagnostics, make_warning("coarse_mesh", message)))


def write_outputs(
    output: OutputDirectory, result: MeshCurvature, name: str, view: ArrayLike
) -> None:
    """Write `OUTPUT_FILES`, with `name` in the titles and the camera in the direction `view`."""
    output.validate(OUTPUT_FILES)
    mesh, curvature = restrict_to_repaired_mesh(result)
    name, colors = to_valid_unicode(name), compute_vertex_colors(mesh, curvature)
    views = CurvatureViews(mesh, curvature, IMAGE_SIZE, view)
    sizes = {"vertices": len(mesh.vertices), "faces": len(mesh.faces), **curvature.counts()}
    report = {"repairs": result.repairs, "warnings": result.warnings}
    # MeshLab filters by `quality`.
    properties = {"quality": curvature.gaussian, "k1": curvature.k1, "k2": curvature.k2}
    properties |= zip(("f", "g", "h", "i"), curvature.third.T, strict=True)
    properties |= {"third_size": curvature.third_size, "degree": curvature.degree}
    for key, direction in (("dir1", curvature.dir1), ("dir2", curvature.dir2)):
        properties |= zip((f"{key}_{axis}" for axis in "xyz"), direction.T, strict=True)
    normals = compute_vertex_normals(mesh)
    with output.stage() as staging:
        save_curvature(staging / "curvature.npz", name, mesh, curvature)
        arrays = mesh.vertices, mesh.faces, colors
        write_ply(staging / "curvature.ply", *arrays, normals=normals, properties=properties)
        write_mesh(staging / "curvature.glb", mesh, colors)
        for stem, plot in PLOTS.items():
            save_figure(plot(name, views), staging / f"{stem}.png", staging / f"{stem}.pdf")
        write_text(staging / "viewer.html", render_curvature_page(name, mesh, curvature))
        write_json(staging / "summary.json", {"mesh": name} | result._options | sizes | report)
