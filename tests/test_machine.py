"""The memory and cores that a batch job is given."""

import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

from qpcm_chem import machine
from qpcm_chem.workflow.workers import claim_cores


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


def threads_of_a_task():
    import numpy  # noqa: F401 (its BLAS starts with the nanny's one thread)

    claim_cores()
    return {machine.cores(), *(pool["num_threads"] for pool in threadpool_info())}


@pytest.mark.parametrize("workers", [1, 2])
def test_dask_task_takes_its_share_of_the_cores(workers):
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):  # fmt: skip
        threads = client.submit(threads_of_a_task).result()
    assert threads == {max(1, machine.allotted_cores() // workers)}
