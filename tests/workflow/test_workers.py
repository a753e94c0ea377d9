"""The cores that a Dask task takes."""

import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

from qpcm_chem.base import machine
from qpcm_chem.studies.workers import claim_cores


def threads_of_a_task():
    import numpy  # noqa: F401 (its BLAS starts with the nanny's one thread)

    claim_cores()
    return {machine.cores(), *(pool["num_threads"] for pool in threadpool_info())}


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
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
