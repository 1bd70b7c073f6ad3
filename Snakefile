# shadeflow: the statistics of shading and shape from shading. See README.md.
# The rules come from the installed package, so that they match its scripts and library.

from shadeflow.pipeline.layout import ROOT


include: ROOT / "workflow/rules/common.smk"
include: ROOT / "workflow/rules/scenes.smk"
include: ROOT / "workflow/rules/densities.smk"
include: ROOT / "workflow/rules/custom.smk"
include: ROOT / "workflow/rules/reconstruction.smk"
include: ROOT / "workflow/rules/sweeps.smk"
include: ROOT / "workflow/rules/patches.smk"
include: ROOT / "workflow/rules/curvature.smk"
include: ROOT / "workflow/rules/photos.smk"
include: ROOT / "workflow/rules/prior.smk"
include: ROOT / "workflow/rules/report.smk"


rule all:
    """The whole study. As a module, it leaves the default target to the importing workflow."""
    default_target: not IS_MODULE
    input:
        rules.write_report.output,
        [phase.input for phase in PHASES],
