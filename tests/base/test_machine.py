"""The memory that a batch job is given."""

import pytest

from qpcm_chem.base import machine


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
    ids=["version 2", "version 1"],
)
def test_memory_limit_of_an_enclosing_cgroup_is_seen(tmp_path, write, monkeypatch, line, limit):
    step = (tmp_path / limit).parent / "step_0"
    step.mkdir(parents=True)
    (step / "memory.max").write_text("max\n")
    write(limit, "123456789\n")
    monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(machine, "_OWN_CGROUPS", write("cgroup", f"3:cpuset:/\n{line}\n"))
    assert machine.memory_bytes() == 123456789
