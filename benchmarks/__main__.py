"""Run the named benchmarks, or all: `python -m benchmarks [TOPIC ...]`."""

import os
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

# Every ratio is of one thread against one thread, so this comes before NumPy loads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
topics = [name for name in modules if name not in ("__main__", "harness")]
if unknown := set(sys.argv[1:]) - set(topics):
    sys.exit(f"error: no benchmark is named {min(unknown)}. Choose from {', '.join(topics)}.")
for topic in sys.argv[1:] or topics:
    print(topic, flush=True)
    for row in import_module(f"benchmarks.{topic}").measure():
        print(row, flush=True)
