import psutil
import pytest

from shadeflow.pipeline.memory import usable_mb

V1 = "memory/{}memory.limit_in_bytes"


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        ("0::/", {"memory.max": "300000000\n"}, 300),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "200000000"}, 200),
        ("5:cpu:/\n4:memory:/docker/1a", {V1.format(""): "100000000"}, 100),
        ("4:memory:/job\n0::/", {V1.format("job/"): "100000000", V1.format(""): str(2**63)}, 100),
        ("0::/job", {"job/memory.max": "max", "other/memory.max": "1"}, None),
        (None, {}, None),
    ],
)
def test_the_smallest_limit_of_this_process_applies(groups, files, limit, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_mb(tmp_path) == (limit or psutil.virtual_memory().total / 1e6)
