PHASES = [
    rules.reconstruction,
    rules.densities,
    rules.patches,
    rules.curvature,
    rules.photos,
    rules.prior_evaluation,
]
STUDY_CONFIG = store_json(CONFIG.resolved())


rule record_provenance:
    """Record the config, the versions, the CPU, and the hashes of inputs and tables."""
    input:
        [phase.input.tables for phase in PHASES],
    output:
        record=RESULTS / "provenance.json",
    log:
        LOGS / "record_provenance.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["table"],
    params:
        **use_script("record_provenance", *PLOT_CODE, "photometric", "pipeline", "cli"),
        inputs=store_inputs,
        manifest_hash=hash_user_files(CONFIG.photos),
        config=STUDY_CONFIG,
    shell:
        "{params.script} {params.inputs} {output.record:q} --config {params.config}"
        " 2>&1 | tee {log:q}"


rule write_report:
    """Put the verdicts, every figure and table, and the provenance on one page."""
    input:
        # Snakemake would hash a named list once for each of its files, which takes minutes for
        # 10,000 photographs.
        rules.record_provenance.output,
        [[phase.input.figures, phase.input.tables, phase.input.pages] for phase in PHASES],
    output:
        page=RESULTS / "report.html",
    log:
        LOGS / "write_report.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["figure"],
    params:
        **use_script("write_report", *PLOT_CODE, "photometric", "pipeline"),
        inputs=lambda wildcards, input: store_arguments(input[1:]),
        config=STUDY_CONFIG,
        template_hashes=hash_user_files(*sorted(ROOT.glob("workflow/report/**/*.*"))),
    shell:
        "{params.script} {params.inputs} {output.page:q} --config {params.config}"
        " 2>&1 | tee {log:q}"
