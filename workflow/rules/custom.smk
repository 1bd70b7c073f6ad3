MAIN_IMAGES = list_shape_files(SHAPES, "scenes/{shape}/images-main.npz")


rule check_custom_code:
    """Load a setting's custom code and check its derivatives, before any solve."""
    output:
        record=RESULTS / "own/{setting}/checked.txt",
    log:
        LOGS / "check_custom_code/{setting}.log",
    priority: 3
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["solve"],
    params:
        **use_script("check_custom_code", *SOLVER_CODE),
        config=lambda wildcards: get_setting_config(
            wildcards, image_size=CONFIG.image_size, lighting=CONFIG.lighting
        ),
        custom_code_hash=hash_custom_code,
        revision=track_custom_reads("own/{setting}/checked.txt"),
    shell:
        "{params.script} {output.record:q} --config {params.config} --revision={params.revision:q}"
        " 2>&1 | tee {log:q}"


rule export_scenes:
    """Write each case's mask and image in standard formats, and list the cases with their lights."""
    input:
        MAIN_IMAGES,
    output:
        expand(RESULTS / "scenes_for_others/{shape}/mask.png", shape=list(SHAPES)),
        expand(
            RESULTS / "scenes_for_others/{shape}/{light}.{suffix}",
            shape=list(SHAPES),
            light=CONFIG.lights.names,
            suffix=["tiff", "png"],
        ),
        table=RESULTS / "scenes_for_others/scenes.csv",
    log:
        LOGS / "export_scenes.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["normal_files"],
    params:
        **use_script("export_scenes", *IMAGE_CODE),
        inputs=store_inputs,
        order=list(SHAPES),
        config=store_config(noise=CONFIG.noise, perturbation_deg=CONFIG.perturbation_deg),
    shell:
        "{params.script} {params.inputs} {output.table:q} --config {params.config}"
        " 2>&1 | tee {log:q}"


rule detect_axes:
    """Check all of a setting's files of normals, and detect their axis convention."""
    input:
        MAIN_IMAGES,
    output:
        axes=RESULTS / "own/{setting}/axes.json",
    log:
        LOGS / "detect_axes/{setting}.log",
    priority: 2
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["normal_files"],
    params:
        **use_script("detect_axes", *IMAGE_CODE),
        inputs=store_inputs,
        config=lambda wildcards: get_setting_config(
            wildcards, noise=CONFIG.noise, perturbation_deg=CONFIG.perturbation_deg
        ),
        file_hash=hash_setting_normals,
    shell:
        "{params.script} {params.inputs} {output.axes:q} --config {params.config}"
        " 2>&1 | tee {log:q}"


rule read_normals:
    """Collect one shape's normals from a setting's files, instead of solving."""
    input:
        images=get_batch_images,
        axes=rules.detect_axes.output.axes,
    output:
        solves=RESULTS / "solves/{batch}/{shape}/{setting}.npz",
    log:
        LOGS / "read_normals/{batch}/{shape}/{setting}.log",
    wildcard_constraints:
        setting=match_any(FILE_SETTINGS),
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["solve"],
    params:
        **use_script("read_normals", *IMAGE_CODE),
        config=lambda wildcards: get_setting_config(wildcards),
        conditions=get_conditions,
    shell:
        "{params.script} {input.images:q} {input.axes:q} {output.solves:q} --config {params.config}"
        " --conditions {params.conditions} 2>&1 | tee {log:q}"


rule scenes_for_others:
    """The study's images and lights, for a method outside the workflow."""
    input:
        rules.export_scenes.output,
