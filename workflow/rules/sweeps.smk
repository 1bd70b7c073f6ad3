# The built-in sweep of the start has one cell, which is drawn like the main experiment.
FLAT_START = SWEEPS.get("flat_start")
if FLAT_START and [cell["columns"] for cell in FLAT_START.cells] == [{"solver.start": "flat"}]:
    CONVERGENCE_SCORES = list_sweep_scores(FLAT_START, FLAT_START.cells[0]["conditions"])
    CONVERGENCE_CONDITIONS = list(FLAT_START.cells[0]["conditions"].values())
else:
    CONVERGENCE_SCORES, CONVERGENCE_CONDITIONS = MAIN_SCORES, []
SOLVER_SWEEPS = [name for name in ("weight_map", "choices", "cylindricity") if name in SWEEPS]
CUSTOM_SWEEP = match_any(sorted(SWEEPS.keys() - SHARED_SWEEPS))


rule aggregate_sweeps:
    """Tabulate the errors of the built-in sweeps, and judge the claims in each of their cells."""
    input:
        [list_sweep_scores(SWEEPS[name]) for name in SHARED_SWEEPS],
        curves=CONVERGENCE_SCORES,
    output:
        declare_sweep_tables(SHARED_SWEEPS),
        convergence=declare_table("convergence.csv", "Reconstruction"),
    log:
        LOGS / "aggregate_sweeps.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["table"],
    params:
        **use_script("aggregate_sweeps", *SOLVER_CODE),
        sweeps=store_sweeps,
        inputs=store_inputs,
        config=get_claims_config,
        curves=lambda wildcards, input: store_arguments(input.get("curves", [])),
        order=lambda wildcards: [] if wildcards else MAIN_ORDER,
        conditions=lambda wildcards: [] if wildcards else CONVERGENCE_CONDITIONS,
    shell:
        "{params.script} {params.sweeps} {params.inputs} {params.directory:q}"
        " --config {params.config} --curves {params.curves} --conditions {params.conditions}"
        " 2>&1 | tee {log:q}"


use rule aggregate_sweeps as aggregate_custom_sweep with:
    input:
        lambda wildcards: list_sweep_scores(SWEEPS[wildcards.sweep]),
    output:
        declare_sweep_tables(["{sweep}"]),
    log:
        LOGS / "aggregate_custom_sweep/{sweep}.log",
    wildcard_constraints:
        sweep=CUSTOM_SWEEP,


rule judge_solvers:
    """State each claim's range over solvers and choices, and judge cylindricity at its best."""
    input:
        expand(TABLES / "{table}_{sweep}.csv", table=["study", "verdicts"], sweep=SOLVER_SWEEPS),
        require_sweep("choices", rules.aggregate_scores.output.errors),
    output:
        trial=require_sweep("cylindricity", [declare_table("cylindricity_trial.csv", "Sweeps")]),
        robustness=declare_table("robustness.csv", "Sweeps"),
        conditions=declare_table("claim_conditions.csv", "Sweeps"),
        solvers=declare_table("claims_by_solver.csv", "Sweeps"),
        choices=require_sweep("choices", [declare_table("claims_by_choice.csv", "Sweeps")]),
        specifications=require_sweep("choices", [declare_table("specifications.csv", "Sweeps")]),
    log:
        LOGS / "judge_solvers.log",
    conda:
        ENVIRONMENT
    resources:
        **RESOURCES["table"],
    params:
        **use_script("judge_solvers", *SOLVER_CODE),
        sweeps=store_json({name: SWEEPS[name].cells for name in SOLVER_SWEEPS}),
        config=get_claims_config,
    shell:
        "{params.script} {params.sweeps} {params.directory:q} --config {params.config}"
        " 2>&1 | tee {log:q}"


use rule plot_tables as plot_sweeps with:
    input:
        expand(TABLES / "study_{sweep}.csv", sweep=SHARED_SWEEPS),
        rules.judge_solvers.output.solvers,
        rules.judge_solvers.output.trial,
        rules.judge_solvers.output.specifications,
        rules.aggregate_sweeps.output.convergence,
        rules.aggregate_scores.output.curves,
    output:
        [declare_figure(FIGURES / f"study_{name}", "Sweeps", "sweep") for name in SHARED_SWEEPS],
        weight_map=declare_figure(FIGURES / "weight_map", "Sweeps"),
        trial=require_sweep(
            "cylindricity", declare_figure(FIGURES / "cylindricity_trial", "Sweeps")
        ),
        choices=require_sweep("choices", declare_figure(FIGURES / "specification_curve", "Sweeps")),
        convergence=declare_figure(FIGURES / "convergence", "Reconstruction"),
        curves=declare_figure(FIGURES / "error_curves", "Reconstruction"),
    log:
        LOGS / "plot_sweeps.log",


use rule plot_tables as plot_custom_sweep with:
    input:
        TABLES / "study_{sweep}.csv",
    output:
        declare_figure(FIGURES / "study_{sweep}", "Sweeps", "sweep"),
    log:
        LOGS / "plot_custom_sweep/{sweep}.log",
    wildcard_constraints:
        sweep=CUSTOM_SWEEP,


rule materials:
    """The sweep of gloss, tone curve and second light."""
    input:
        require_sweep("materials", multiext(str(FIGURES / "study_materials"), ".png", ".pdf")),


rule sweeps:
    """Every sweep, with its table, its verdicts and its figure."""
    input:
        figures=[FIGURES / f"study_{name}.{suffix}" for name in SWEEPS for suffix in ("png", "pdf")],
        tables=[str(path) for path in declare_sweep_tables(SWEEPS)],


rule reconstruction:
    """The paper's experiment and its sweeps."""
    input:
        figures=[
            *rules.plot_sweeps.output.weight_map,
            *rules.plot_sweeps.output.trial,
            *rules.plot_tables.output,
            *rules.plot_sweeps.output.choices,
            *rules.plot_examples.output,
            *rules.plot_sweeps.output.convergence,
            *rules.plot_sweeps.output.curves,
            *rules.sweeps.input.figures,
        ],
        tables=[
            *rules.judge_claims.output,
            *rules.judge_solvers.output,
            *rules.aggregate_scores.output.summaries,
            rules.aggregate_scores.output.energies,
            rules.aggregate_scores.output.errors,
            rules.aggregate_scores.output.curves,
            rules.aggregate_sweeps.output.convergence,
            *rules.sweeps.input.tables,
        ],
        pages=expand(rules.detect_axes.output.axes, setting=FILE_SETTINGS),
