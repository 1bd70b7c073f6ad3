# One machine. `make` and `shadeflow run` use this unless they are given another profile.

# The value that starts with ? is Python.
__use_yte__: true
__definitions__: [from shadeflow.pipeline.memory import usable_mb]

cores: all
# Jobs wait until their memory is available, and leave a tenth of it free.
resources:
  mem_mb: ?int(0.9 * usable_mb())
# Every job takes one thread, so the default scheduler's integer program would only cost time.
scheduler: greedy
