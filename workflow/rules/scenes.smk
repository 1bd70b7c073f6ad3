rule make_shape:
    """Generate or read one shape, as a mesh in the camera's frame."""
    input:
        lambda wildcards: declare_user_files(SHAPES[wildcards.shape].path),
    output:
        mesh=RESULTS / "scenes/{shape}/mesh.npz",
    log:
        LOGS / "make_shape/{shape}.log",
    priority: 2
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["mesh"],
    params:
        **use_script("make_shape", *SCENE_CODE),
        config=get_shape_config,
        file_hash=lambda wildcards: hash_user_files(SHAPES[wildcards.shape].path),
        scenes=subpath(output.mesh, ancestor=2),
    shell:
        "{params.script} {params.scenes:q} --config {params.config} 2>&1 | tee {log:q}"


rule project_shape:
    """Compute the true normal at each pixel of one shape."""
    input:
        mesh=rules.make_shape.output.mesh,
    output:
        view=RESULTS / "scenes/{shape}/view{suffix}.npz",
    log:
        LOGS / "project_shape/{shape}{suffix}.log",
    wildcard_constraints:
        shape=match_any(MESHES),
        suffix=r"(-\d+px)?",
    priority: 2
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["mesh"],
    params:
        **use_script("project_shape", *SCENE_CODE),
        config=lambda wildcards: store_config(image_size=get_view_size(wildcards)),
    shell:
        "{params.script} {input.mesh:q} {output.view:q} --config {params.config} 2>&1 | tee {log:q}"


rule read_photographs:
    """Resample one object's photographs and reference normals to the study's size."""
    output:
        view=RESULTS / "scenes/{shape}/view{suffix}.npz",
    log:
        LOGS / "read_photographs/{shape}{suffix}.log",
    wildcard_constraints:
        shape=match_any(CAPTURES),
        suffix=r"(-\d+px)?",
    priority: 3
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["photo"],
    params:
        **use_script("read_photographs", *IMAGE_CODE, "photometric", "pipeline.photos"),
        files=lambda wildcards: store_json(CAPTURES[wildcards.shape]),
        file_hashes=lambda wildcards: hash_user_files(*CAPTURES[wildcards.shape].paths),
        config=lambda wildcards: store_config(
            shapes=[SHAPES[wildcards.shape]], image_size=get_view_size(wildcards)
        ),
    shell:
        "{params.script} {params.files} {output.view:q} --config {params.config} 2>&1 | tee {log:q}"


rule sample_lights:
    """Select the true lights."""
    output:
        lights=RESULTS / "scenes/lights.npz",
    log:
        LOGS / "sample_lights.log",
    priority: 2
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["table"],
    params:
        **use_script("sample_lights", *SCENE_CODE),
        config=store_config(lights=CONFIG.lights, seed=CONFIG.seed if CONFIG.lights.cap_deg else 0),
    shell:
        "{params.script} {output.lights:q} --config {params.config} 2>&1 | tee {log:q}"


rule render:
    """Shade one shape under each light, with the noise and the materials of one batch."""
    input:
        view=get_batch_view,
        lights=rules.sample_lights.output.lights,
    output:
        images=RESULTS / "scenes/{shape}/images-{batch}.npz",
    log:
        LOGS / "render/{shape}-{batch}.log",
    priority: 2
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["table"],
    params:
        **use_script("render", *SCENE_CODE),
        config=get_render_config,
        materials=lambda wildcards: store_json(BATCHES[wildcards.batch].materials),
    shell:
        "{params.script} {input.view:q} {input.lights:q} {output.images:q} --config {params.config}"
        " --materials {params.materials} 2>&1 | tee {log:q}"
