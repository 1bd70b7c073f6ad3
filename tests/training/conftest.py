import sys
from pathlib import Path

# The scripts import their siblings, as Python allows when it runs one of them.
sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "workflow/training"))
