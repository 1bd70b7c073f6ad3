# A Slurm cluster with a shared file system: `shadeflow run --profile slurm`.

executor: slurm
# The number of concurrent cluster jobs.
jobs: 50
# The executor runs a group's jobs one after another, so more CPUs would be idle.
cores: 1
local-cores: 1
scheduler: greedy
# Each retry has twice the memory and time.
retries: 2
# Seconds to wait for a new file to appear on another node.
latency-wait: 60

# Set these if your cluster has no defaults.
# default-resources:
#   slurm_account: my-account
#   slurm_partition: short

# squeue also works without accounting. Where Slurm forgets finished jobs within 30 s, sacct is used.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 10
# A script keeps spaces, quotes and dollar signs in paths intact.
slurm-pass-command-as-script: true

# Most jobs take seconds, less than their wait in the queue, so they are submitted in groups.
groups:
  make_shape: scenes
  project_shape: scenes
  read_photographs: scenes
  render: scenes

  detect_axes: checks

  reconstruct: solves
  reconstruct_sweep: solves
  read_normals: solves
  score_solves: solves

  sample_densities: densities
  aggregate_densities: densities
  verify_densities: densities
  measure_density_errors: densities
  plot_densities: densities

  estimate_curvature: curvature
  plot_curvature: curvature

  reconstruct_photo: photos
  reconstruct_photo_by_energy: photos
  score_photo: photos
  plot_photo: photos
  evaluate_prior: photos
  plot_prior: photos

  export_scenes: summaries
  aggregate_scores: summaries
  aggregate_sweeps: summaries
  aggregate_custom_sweep: summaries
  aggregate_cylindricity: summaries
  score_patches: summaries
  aggregate_photos: summaries
  judge_claims: summaries
  judge_solvers: summaries
  plot_tables: summaries
  plot_examples: summaries
  plot_sweeps: summaries
  plot_custom_sweep: summaries
  plot_patches: summaries
  plot_cylindricity: summaries
  record_provenance: summaries
  write_report: summaries

# The number of independent chains of jobs in one cluster job. Raise them if the queue is slow.
group-components:
  scenes: 3
  checks: 5
  solves: 1
  densities: 4
  curvature: 3
  photos: 2
  summaries: 20
