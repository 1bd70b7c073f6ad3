rule estimate_curvature:
    """Estimate curvature and third-order shape at each vertex of every shape."""
    input:
        expand(rules.make_shape.output.mesh, shape=MESHES),
    output:
        expand(RESULTS / "curvature/{shape}/curvature.npz", shape=MESHES),
    log:
        LOGS / "estimate_curvature.log",
    benchmark:
        BENCHMARKS / "estimate_curvature.tsv"
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["curvature"],
    params:
        **use_script("estimate_curvature", "mesh", "theory"),
        files=lambda wildcards, input, output: store_arguments([*input, *output]),
        options=f"--method {CONFIG.curvature.method} --rings {CONFIG.curvature.rings}",
    shell:
        "{params.script} {params.files} {params.options} 2>&1 | tee {log:q}"


SHAPE_FILES = ["viewer.html", "curvature.ply"]
SHAPE_FILES += expand(
    "{plot}.{suffix}", plot=["gaussian_sign", "third_order"], suffix=["png", "pdf"]
)


rule plot_curvature:
    """Draw every shape's curvature, a gallery of six, and the spread of the image's gradient."""
    input:
        rules.estimate_curvature.output,
    output:
        declare_figure(FIGURES / "curvature_views", "Curvature"),
        declare_figure(FIGURES / "direction_spread", "Curvature"),
        expand(RESULTS / "curvature/{shape}/{file}", shape=MESHES, file=SHAPE_FILES),
    log:
        LOGS / "plot_curvature.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["curvature"],
    params:
        **use_plot_script("plot_curvature"),
        inputs=store_inputs,
        order=MESHES[:6],
        config=store_config(curvature=CONFIG.curvature, seed=CONFIG.seed),
    shell:
        "{params.script} {params.inputs} {params.directory:q} --config {params.config}"
        " 2>&1 | tee {log:q}"


rule aggregate_cylindricity:
    """Average each setting's error in bins of the true surface's cylindricity."""
    input:
        list_shape_files(
            MESHES,
            "curvature/{shape}/curvature.npz",
            "scenes/{shape}/view.npz",
            "scores/main/{shape}/{setting}.npz",
        ),
    output:
        table=declare_table("error_by_cylindricity.csv", "Curvature"),
    log:
        LOGS / "aggregate_cylindricity.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["table"],
    params:
        **use_script("aggregate_cylindricity", *SOLVER_CODE, "theory"),
        inputs=store_inputs,
        order=MAIN_ORDER,
        bins=CONFIG.curvature.cylindricity_bins,
    shell:
        "{params.script} {params.inputs} {output.table:q} --bins {params.bins} 2>&1 | tee {log:q}"


use rule plot_tables as plot_cylindricity with:
    input:
        rules.aggregate_cylindricity.output.table,
    output:
        declare_figure(FIGURES / "error_by_cylindricity", "Curvature"),
    log:
        LOGS / "plot_cylindricity.log",


rule curvature:
    """Curvature on every shape, and its relation to shading and reconstruction."""
    input:
        figures=require_meshes(*rules.plot_curvature.output[:4], *rules.plot_cylindricity.output),
        tables=require_meshes(rules.aggregate_cylindricity.output.table),
        pages=expand(RESULTS / "curvature/{shape}/viewer.html", shape=MESHES),
