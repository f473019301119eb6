"""Memory estimates are compared with what this process may really use."""

import subprocess
import sys

import pytest

from spdnet_lightning.core import limits
from spdnet_lightning.core.errors import InputError

GB = 2**30


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/jobs/7", {"jobs/7/memory.max": "max", "jobs/memory.max": GB}),
        ("0::/outside/the/container", {"memory.max": GB}),
        ("3:cpu:/other\n4:memory:/job", {"memory/job/memory.limit_in_bytes": GB}),
    ],
)
def test_a_cgroups_cap_counts(tmp_path, monkeypatch, membership, files):
    for name, text in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    caps = limits._cgroup_caps(tmp_path / "cgroup", tmp_path)
    monkeypatch.setattr(limits, "_cgroup_caps", lambda: caps)
    limits.check_memory(0.9 * GB, "This", "Take less.")
    with pytest.raises(InputError, match=r"1\.5 GB of memory, and a cap .* 1\.0 GB"):
        limits.check_memory(1.5 * GB, "This", "Take less.")


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces these limits.")
@pytest.mark.parametrize("option", ["-v", "-d"])
def test_a_shells_cap_counts(option):
    program = "from spdnet_lightning.core.limits import usable_memory as u; print(u())"
    command = ["bash", "-c", f'ulimit {option} {GB // 1024}; exec "$0" -c "$1"']
    result = subprocess.run([*command, sys.executable, program], capture_output=True, check=True)
    assert 0.8 * GB < int(result.stdout) <= GB
