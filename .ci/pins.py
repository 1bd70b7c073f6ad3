"""Copy the pins of the runtime dependencies from constraints.txt into environment.yml."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

if __name__ == "__main__":
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    requirements = project["dependencies"] + project["optional-dependencies"]["heic"]
    names = sorted(requirement.partition(">")[0] for requirement in requirements)
    versions = dict(re.findall(r"^([\w-]+)==(\S+)", (ROOT / "constraints.txt").read_text(), re.M))
    environment = ROOT / "environment.yml"
    header = re.sub(r"^.*==.*\n", "", environment.read_text(), flags=re.M)
    environment.write_text(header + "".join(f"      - {n}=={versions[n]}\n" for n in names))
