PHOTO_FILES = {
    "normals": RESULTS / "photos/{photo}/normals.npy",
    "normal_map": RESULTS / "photos/{photo}/normals.png",
    "depth": RESULTS / "photos/{photo}/depth.tiff",
    "depth_image": RESULTS / "photos/{photo}/depth.png",
    "viewer": RESULTS / "photos/{photo}/viewer.html",
    "surface": RESULTS / "photos/{photo}/surface.ply",
    "summary": RESULTS / "photos/{photo}/summary.json",
    "fit": RESULTS / "photos/{photo}/fit.npz",
}
if workflow.is_main_process:
    wrap_jobs(workflow, tabulate_failed_photos)


rule reconstruct_photo:
    """Reconstruct one photograph. It never reads the reference normals."""
    input:
        lambda wildcards: declare_user_files(*PHOTOS[wildcards.photo].files),
    output:
        **PHOTO_FILES,
        expected_error=RESULTS / "photos/{photo}/expected_error.png",
    log:
        LOGS / "reconstruct_photo/{photo}.log",
    benchmark:
        BENCHMARKS / "reconstruct_photo/{photo}.tsv"
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["photo"],
    params:
        **use_script("reconstruct_photo", *IMAGE_CODE, "plotting.viewer"),
        options=lambda wildcards: store_json(PHOTOS[wildcards.photo].solve_parameters),
        file_hashes=lambda wildcards: hash_user_files(*PHOTOS[wildcards.photo].files),
    shell:
        "{params.script} {params.options} {params.directory:q} 2>&1 | tee {log:q}"


# The paper's methods have no expected error.
use rule reconstruct_photo as reconstruct_photo_by_energy with:
    output:
        **PHOTO_FILES,
    wildcard_constraints:
        photo=match_any(name for name, photo in PHOTOS.items() if photo.method != "auto"),


ruleorder: reconstruct_photo_by_energy > reconstruct_photo


rule score_photo:
    """Compare one photograph's normals with its reference normals."""
    input:
        normals=rules.reconstruct_photo.output.normals,
        reference=lambda wildcards: declare_user_files(PHOTOS[wildcards.photo].normals),
    output:
        score=RESULTS / "photos/{photo}/score.json",
    log:
        LOGS / "score_photo/{photo}.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["photo"],
    params:
        **use_script("score_photo", *IMAGE_CODE, "pipeline.photos"),
        file_hash=lambda wildcards: hash_user_files(PHOTOS[wildcards.photo].normals),
    shell:
        "{params.script} {input.normals:q} {output.score:q} --reference={input.reference:q}"
        " 2>&1 | tee {log:q}"


rule plot_photo:
    """Draw one photograph beside its normals, a relit view and the residual."""
    input:
        fit=rules.reconstruct_photo.output.fit,
    output:
        preview=report(
            str(RESULTS / "photos/{photo}/preview.png"),
            caption="../report/photo.rst",
            category="Photographs",
            labels={"photograph": "{photo}"},
        ),
    log:
        LOGS / "plot_photo/{photo}.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["figure"],
    params:
        **use_plot_script("plot_photo"),
        title=lambda wildcards: PHOTOS[wildcards.photo].name,
    shell:
        "{params.script} {input.fit:q} {output.preview:q} --title={params.title:q}"
        " 2>&1 | tee {log:q}"


rule aggregate_photos:
    """Tabulate the light, the fit and the error of every photograph."""
    input:
        expand(rules.reconstruct_photo.output.summary, photo=list(PHOTOS)),
        expand(rules.score_photo.output, photo=[name for name in PHOTOS if PHOTOS[name].normals]),
    output:
        table=declare_table("photos.csv", "Photographs"),
    log:
        LOGS / "aggregate_photos.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["table"],
    params:
        **use_script("aggregate_photos"),
        photos=store_json(list(PHOTOS.values())),
        results=subpath(output.table, ancestor=2),
    shell:
        "{params.script} {params.photos} {params.results:q} {output.table:q} 2>&1 | tee {log:q}"


rule photos:
    """The reconstruction of each photograph that the config's `photos` lists."""
    input:
        figures=expand(rules.plot_photo.output.preview, photo=list(PHOTOS)),
        tables=[rules.aggregate_photos.output.table] if PHOTOS else [],
        pages=expand(rules.reconstruct_photo.output.viewer, photo=list(PHOTOS)),
