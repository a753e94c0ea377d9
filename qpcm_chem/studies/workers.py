"""The cores that a task on a Dask worker may use."""

import os

import psutil

from qpcm_chem.base.machine import allotted_cores, use_cores


def claim_cores() -> None:
    """Give this Dask task its share of the cores.

    Dask's nanny holds each worker's libraries to one thread, as suits a worker for each core. A
    number that the user has set there is kept.
    """
    import dask
    from distributed import get_client, get_worker

    worker = get_worker()
    held_to = dask.config.get("distributed.nanny.pre-spawn-environ", {}).get("OMP_NUM_THREADS")
    if not worker.nanny or held_to != 1:
        return
    workers = get_client().nthreads()
    host = worker.address.rpartition(":")[0]
    on_host = sum(count for address, count in workers.items() if address.rpartition(":")[0] == host)
    # One job's workers share its allotment, and all on the host share the host.
    in_job = worker.state.nthreads * _sibling_workers()
    use_cores(max(1, min(allotted_cores() // in_job, (os.cpu_count() or 1) // max(on_host, 1))))


def _sibling_workers() -> int:
    count = 0
    for process in psutil.Process(os.getppid()).children():
        try:
            count += "resource_tracker" not in " ".join(process.cmdline())
        except psutil.Error:  # it has just ended
            continue
    return max(count, 1)
