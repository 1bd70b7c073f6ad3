EXAMPLE_CONFIG = store_config(
    densities=CONFIG.densities.model_dump(include={"example", "laws", "samples"}), seed=CONFIG.seed
)


rule sample_densities:
    """Test every density of every patch against random lights."""
    output:
        [RESULTS / f"densities/{slugify(patch.name)}.json" for patch in CONFIG.densities.patches],
    log:
        LOGS / "sample_densities.log",
    benchmark:
        BENCHMARKS / "sample_densities.tsv"
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["sampling"],
    params:
        **use_script("sample_densities", "theory"),
        config=store_config(
            densities=CONFIG.densities.model_dump(exclude={"example"}), seed=CONFIG.seed
        ),
    shell:
        "{params.script} {params.directory:q} --config {params.config} 2>&1 | tee {log:q}"


rule aggregate_densities:
    """Collect the Monte Carlo cases in one table, each with its verdict."""
    input:
        rules.sample_densities.output,
    output:
        table=declare_table("densities.csv", "Densities"),
    log:
        LOGS / "aggregate_densities.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["table"],
    params:
        **use_script("aggregate_densities"),
        inputs=store_inputs,
        order=[patch.name for patch in CONFIG.densities.patches],
    shell:
        "{params.script} {params.inputs} {output.table:q} 2>&1 | tee {log:q}"


rule verify_densities:
    """Fail if an exact formula is rejected. As a separate job, it leaves the table in place."""
    input:
        table=rules.aggregate_densities.output.table,
    output:
        record=RESULTS / "densities/verified.txt",
    log:
        LOGS / "verify_densities.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["table"],
    params:
        **use_script("verify_densities"),
    shell:
        "{params.script} {input.table:q} {output.record:q} 2>&1 | tee {log:q}"


rule measure_density_errors:
    """Tabulate the convergence of the samples, and the error of the paper's printed D²n."""
    output:
        convergence=declare_table("density_convergence.csv", "Densities"),
        printed_error=declare_table("printed_error.csv", "Densities"),
    log:
        LOGS / "measure_density_errors.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["sampling"],
    params:
        **use_script("measure_density_errors", "theory"),
        config=EXAMPLE_CONFIG,
    shell:
        "{params.script} {output:q} --config {params.config} 2>&1 | tee {log:q}"


rule plot_densities:
    """Draw the figures of the statistics of a shaded patch."""
    input:
        rules.measure_density_errors.output,
    output:
        declare_figure(FIGURES / "density_fit", "Densities"),
        declare_figure(FIGURES / "density_convergence", "Densities"),
        declare_figure(FIGURES / "printed_error", "Densities"),
        declare_figure(FIGURES / "curvature_likelihood", "Densities"),
        declare_figure(FIGURES / "spread_sphere_to_cylinder", "Densities", "spread"),
        declare_figure(FIGURES / "spread_rank_one", "Densities", "spread"),
        declare_figure(FIGURES / "four_fold_family", "Densities"),
        declare_figure(FIGURES / "taylor_images", "Densities"),
    log:
        LOGS / "plot_densities.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["sampling"],
    params:
        **use_plot_script("plot_densities"),
        config=EXAMPLE_CONFIG,
    shell:
        "{params.script} {input:q} {params.directory:q} --config {params.config} 2>&1 | tee {log:q}"


rule densities:
    """The statistics of a shaded patch, checked by Monte Carlo."""
    input:
        figures=rules.plot_densities.output,
        tables=[*rules.aggregate_densities.output, *rules.measure_density_errors.output],
        pages=[],
        verified=rules.verify_densities.output.record,
