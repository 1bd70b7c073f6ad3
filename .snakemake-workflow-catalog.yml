# How Snakemake's workflow catalog tells people to run this workflow.
usage:
  mandatory-flags:
    desc: >-
      No flag is needed. A deployed workflow runs the installed shadeflow package, so first install
      it beside Snakemake, with `pip install path/to/shadeflow` on a clone of the same version.
    flags: ""
  software-stack-deployment:
    conda: true
    singularity: false
    singularity+conda: false
  report: true
