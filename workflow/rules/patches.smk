rule score_patches:
    """Compare the posterior at random points of each shape's images with the true shape."""
    input:
        list_shape_files(MESHES, "scenes/{shape}/images-main.npz", "scenes/{shape}/view.npz"),
    output:
        summary=declare_table("patches.csv", "Patches"),
        points=declare_table("patch_points.csv", "Patches"),
    log:
        LOGS / "score_patches.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["patches"],
    params:
        **use_script("score_patches", *EXPERIMENT_CODE, "theory", "local_shape"),
        inputs=store_inputs,
        order=MESHES,
        config=store_config(patches=CONFIG.patches, seed=CONFIG.seed),
    shell:
        "{params.script} {params.inputs} {output:q} --config {params.config} 2>&1 | tee {log:q}"


rule plot_patches:
    """Draw the flat direction's error, and the shapes that remain at a point of the first shape."""
    input:
        rules.score_patches.output.points,
        list_shape_files(MESHES[:1], "scenes/{shape}/images-main.npz", "scenes/{shape}/view.npz"),
    output:
        declare_figure(FIGURES / "flat_direction", "Patches"),
        declare_figure(FIGURES / "remaining_shapes", "Patches"),
    log:
        LOGS / "plot_patches.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["figure"],
    params:
        **use_plot_script("plot_patches"),
        config=store_config(patches=CONFIG.patches, seed=CONFIG.seed),
    shell:
        "{params.script} {input:q} {params.directory:q} --config {params.config} 2>&1 | tee {log:q}"


rule patches:
    """What one patch of the study's images determines about its shape."""
    input:
        figures=require_meshes(*rules.plot_patches.output),
        tables=require_meshes(*rules.score_patches.output),
        pages=[],
