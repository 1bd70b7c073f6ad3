rule evaluate_prior:
    """Score the shipped weights of the shape prior on held-out renderings."""
    output:
        table=declare_table("prior.csv", "Prior"),
        examples=RESULTS / "prior/shipped-examples.npz",
    log:
        LOGS / "evaluate_prior.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["prior"],
    params:
        **use_script("evaluate_prior", *IMAGE_CODE, "pipeline.prior_evaluation"),
        image_count=CONFIG.prior.report_pictures,
    shell:
        "{params.script} {output:q} --image-count {params.image_count} 2>&1 | tee {log:q}"


rule plot_prior:
    """Draw the evaluation of the shipped weights."""
    input:
        examples=rules.evaluate_prior.output.examples,
    output:
        declare_figure(FIGURES / "prior_evaluation", "Prior"),
    log:
        LOGS / "plot_prior.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["figure"],
    params:
        **use_plot_script("plot_prior"),
    shell:
        "{params.script} {input.examples:q} {output:q} 2>&1 | tee {log:q}"


rule prior_evaluation:
    """The accuracy of the shape prior that `auto` uses."""
    input:
        figures=rules.plot_prior.output,
        tables=[rules.evaluate_prior.output.table],
        pages=[],
