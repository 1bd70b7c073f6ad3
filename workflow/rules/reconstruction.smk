MAIN_SCORES = list_shape_files(SHAPES, "scores/main/{shape}/{setting}.npz")
# Snakemake ignores the order of input files, which is the order of a table's rows.
MAIN_ORDER = [*SHAPES, *SETTINGS]
CLAIM_FIGURES = [get_claim_figure_name(claim.name, claim.source) for claim in CLAIMS]
CLAIM_FIGURES += [get_claim_figure_name(claim.name, "user") for claim in CONFIG.claims]
SWEEP_CELLS = {
    f"study_{name}": [cell["columns"] for cell in sweep.cells] for name, sweep in SWEEPS.items()
}
SOLVES = "solves/{batch}/{shape}/{setting}.npz"
SOLVE_PARAMS = dict(
    **use_script("reconstruct", *SOLVER_CODE),
    config=get_solve_config,
    conditions=get_conditions,
    custom_code_hash=hash_custom_code,
    revision=track_custom_reads(SOLVES),
)


rule reconstruct:
    """Solve one batch for one shape and setting. It reads the images, never the true normals."""
    input:
        images=get_batch_images,
        check=get_custom_code_check,
    output:
        solves=RESULTS / SOLVES,
    log:
        LOGS / "reconstruct/{batch}/{shape}/{setting}.log",
    benchmark:
        BENCHMARKS / "reconstruct/{batch}/{shape}/{setting}.tsv"
    wildcard_constraints:
        setting=match_any(SETTINGS.keys() - FILE_SETTINGS),
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["solve"],
    params:
        **SOLVE_PARAMS,
    shell:
        "{params.script} {input.images:q} {params.directory:q} --config {params.config}"
        " --conditions {params.conditions} --revision={params.revision:q} 2>&1 | tee {log:q}"


rule score_solves:
    """Compare solves with the true normals."""
    input:
        view=get_batch_view,
        solves=RESULTS / SOLVES,
    output:
        scores=RESULTS / "scores/{batch}/{shape}/{setting}.npz",
    log:
        LOGS / "score_solves/{batch}/{shape}/{setting}.log",
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["solve"],
    params:
        **use_script("score_solves", *SOLVER_CODE),
    shell:
        "{params.script} {input.view:q} {input.solves:q} {params.directory:q} 2>&1 | tee {log:q}"


# No rule reads a sweep's normals, which would double the size of the results. With `temp()`,
# Snakemake would keep the old scores after a failed job.
rule reconstruct_sweep:
    """Run the scripts of `reconstruct` and `score_solves` on a sweep, and keep only the scores."""
    input:
        images=get_batch_images,
        check=get_custom_code_check,
        view=get_batch_view,
    output:
        scores=RESULTS / "scores/{batch}/{shape}/{setting}.npz",
    log:
        LOGS / "reconstruct/{batch}/{shape}/{setting}.log",
    benchmark:
        BENCHMARKS / "reconstruct/{batch}/{shape}/{setting}.tsv"
    wildcard_constraints:
        batch=match_any(map(re.escape, BATCHES.keys() - {"main"})),
        setting=match_any(SETTINGS.keys() - FILE_SETTINGS),
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["solve"],
    params:
        **SOLVE_PARAMS,
        score=use_script("score_solves")["script"],
        score_hash=hash_code("score_solves"),
        solves=lambda wildcards, output: PREFIXED_RESULTS / SOLVES.format(**wildcards),
    shell:
        '{params.script} {input.images:q} "$(dirname {params.solves:q})" --config {params.config}'
        " --conditions {params.conditions} --revision={params.revision:q} 2>&1 | tee {log:q};"
        " {params.score} {input.view:q} {params.solves:q} {params.directory:q} 2>&1"
        " | tee -a {log:q}; rm {params.solves:q}"


ruleorder: reconstruct_sweep > score_solves


rule aggregate_scores:
    """Tabulate the main experiment's errors, their summary, error curves and energies."""
    input:
        MAIN_SCORES,
    output:
        errors=declare_table("reconstructions.csv", "Reconstruction"),
        curves=declare_table("error_curves.csv", "Reconstruction"),
        energies=declare_table("energy_shares.csv", "Reconstruction"),
        summaries=[
            declare_table(f"summary{suffix}", "Reconstruction")
            for suffix in (".csv", ".md", ".tex", "_by_kind.csv")
        ],
    log:
        LOGS / "aggregate_scores.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["table"],
    params:
        **use_script("aggregate_scores", *SOLVER_CODE),
        inputs=store_inputs,
        order=MAIN_ORDER,
    shell:
        "{params.script} {params.inputs} {params.directory:q} 2>&1 | tee {log:q}"


rule judge_claims:
    """Judge the paper's claims, gradients against the silhouette, and custom claims."""
    input:
        errors=rules.aggregate_scores.output.errors,
    output:
        declare_table("claims.csv", "Reconstruction"),
        declare_table("claims_by_kind.csv", "Reconstruction"),
        declare_table("claims_by_shape.csv", "Reconstruction"),
        declare_table("claims_by_perturbation.csv", "Reconstruction"),
        multiext(str(TABLES / "claims"), ".md", ".tex"),
    log:
        LOGS / "judge_claims.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["table"],
    params:
        **use_script("judge_claims", *SOLVER_CODE),
        config=get_claims_config,
    shell:
        "{params.script} {input.errors:q} {params.directory:q} --config {params.config}"
        " 2>&1 | tee {log:q}"


rule plot_tables:
    """Draw each claim as paired differences, and each setting's error."""
    input:
        rules.aggregate_scores.output.errors,
    output:
        [declare_figure(FIGURES / name, "Reconstruction", "claim") for name in CLAIM_FIGURES],
        declare_figure(FIGURES / "error_bars", "Reconstruction"),
    log:
        LOGS / "plot_tables.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["figure"],
    params:
        **use_plot_script("plot_tables"),
        config=get_claims_config,
        image_weight=CONFIG.solver.image_weight,
        # As a function of `input`, it is not tracked. The tables change with the cells.
        cells=lambda wildcards, input: store_json(SWEEP_CELLS),
    shell:
        "{params.script} {input:q} {params.directory:q} --config {params.config}"
        " --cells {params.cells} --image-weight {params.image_weight} 2>&1 | tee {log:q}"


rule plot_examples:
    """Draw the first shapes, reconstructed under true and under perturbed lights."""
    input:
        list_shape_files(
            list(SHAPES)[:4],
            "scenes/{shape}/view.npz",
            "scenes/{shape}/images-main.npz",
            "solves/main/{shape}/{setting}.npz",
        ),
    output:
        declare_figure(FIGURES / "examples_true_light", "Reconstruction", "examples"),
        declare_figure(FIGURES / "examples_wrong_light", "Reconstruction", "examples"),
    log:
        LOGS / "plot_examples.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["figure"],
    params:
        **use_plot_script("plot_examples"),
        inputs=store_inputs,
        order=[*list(SHAPES)[:4], *SETTINGS],
    shell:
        "{params.script} {params.inputs} {params.directory:q} 2>&1 | tee {log:q}"
