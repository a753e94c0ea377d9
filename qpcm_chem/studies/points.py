"""Running the jobs of a study, here or on Dask, so that none that finished is ever lost."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any

from qpcm_chem.base.errors import InputError, quiet_progress
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.base.progress import with_progress
from qpcm_chem.base.tasks import Runner, in_turn
from qpcm_chem.electronic.calculation import Calculation
from qpcm_chem.molecule.computing import computed, content_key
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.results.record import ResultRecord
from qpcm_chem.studies.cluster import as_finished, connected, on_workers, submit
from qpcm_chem.studies.compute import compute
from qpcm_chem.studies.resuming import KeptResult
from qpcm_chem.studies.steps import Run
from qpcm_chem.workflow.inputs import read_inputs
from qpcm_chem.workflow.job import Job
from qpcm_chem.workflow.molecules import read_calculations
from qpcm_chem.workflow.shared import SharedParts

Outcome = ResultRecord | Exception

_worker = threading.local()


class Points:
    """A study's jobs, by their numbers. Each result is kept in any `folder`, under points/."""

    def __init__(self, folder: Path | None, shared: SharedParts, client: Any) -> None:
        self._folder, self._shared, self._client = folder, shared, client
        self.kept: dict[int, KeptResult] = {}
        self._states: dict[str, Molecule | Exception] = {}
        self._futures: dict[str, Any] = {}  # of the states that workers compute

    @property
    def runner(self) -> Runner:
        return in_turn if self._client is None else partial(on_workers, self._client)

    def stored(self, jobs: Mapping[int, Job]) -> dict[int, Outcome]:
        """Return the results that are kept already, and the errors of unreadable files."""
        outcomes: dict[int, Outcome] = {}
        for index, job in jobs.items():
            try:
                self.kept[index] = KeptResult(job, self._folder and self._folder / "points")
            except InputError as error:
                outcomes[index] = error
                continue
            if result := self.kept[index].load():
                outcomes[index] = result
        return outcomes

    def solved(self, jobs: Mapping[int, Job]) -> Iterator[tuple[int, Outcome]]:
        """Yield the outcomes of jobs that were not `stored`, as they end."""
        ending = self._here(jobs) if self._client is None else self._on_dask(jobs)
        for index, outcome in with_progress(ending, len(jobs), "point"):
            if isinstance(outcome, ResultRecord):
                self.kept[index].save(outcome)
            yield index, outcome

    def states_of(self, calculation: Calculation) -> Molecule | Exception:
        """Return a calculation's states, which are computed once."""
        if (key := content_key(calculation)) not in self._states:
            if key in self._futures:
                self._states |= self._client.gather({key: self._futures[key]}, errors="skip")
            if key not in self._states:
                self._states[key] = _states(calculation, self._shared.cache)
        return self._states[key]

    def _here(self, jobs: Mapping[int, Job]) -> Iterator[tuple[int, Outcome]]:
        for index, job in jobs.items():
            yield index, _point(job, self.states_of, self._shared, self._folder)

    def _on_dask(self, jobs: Mapping[int, Job]) -> Iterator[tuple[int, Outcome]]:
        client, cache, futures = self._client, self._shared.cache, {}
        for index, job in jobs.items():
            try:
                with collect_warnings():
                    calculations = {content_key(x): x for x in read_calculations(job)}
            except InputError as error:
                yield index, error
                continue
            for key in calculations.keys() - self._futures.keys():
                self._futures[key] = _states_on_dask(client, calculations[key], cache)
            task = partial(_point_on_worker, job, client.id, cache, list(calculations))
            futures[submit(client, task, *(self._futures[key] for key in calculations))] = index
        for future, outcome in as_finished(client, futures):
            yield futures[future], outcome


@contextmanager
def points_at(scheduler: str | None, folder: Path | None, shared: SharedParts) -> Iterator[Points]:
    """Give the points of a study on the scheduler's workers, or with none in this process."""
    with nullcontext() if scheduler is None else connected(scheduler) as client:
        yield Points(folder, shared, client)


def _states_on_dask(client: Any, calculation: Calculation, cache: bool) -> Any:
    """Return a future of the states. Those whose parts are spread are waited for."""
    if calculation.raman and calculation.derivatives is None:
        found = _states(calculation, cache, partial(on_workers, client))
        return submit(client, partial(copy, found))
    return submit(client, partial(_states, calculation, cache))


def _states(
    calculation: Calculation, cache: bool, runner: Runner = in_turn
) -> Molecule | Exception:
    try:
        with collect_warnings():
            return computed(calculation, cache=cache, runner=runner)
    except CancelledError:  # the scheduler is lost, and so is every other point
        raise
    except Exception as error:
        return error


def _point_on_worker(
    job: Job, study: str, cache: bool, keys: list[str], *states: Molecule | Exception
) -> Outcome:
    """Run one point on a Dask worker.

    A worker keeps its surfaces for one study only, since files may change between studies.
    """
    if getattr(_worker, "study", None) != study:
        _worker.study, _worker.shared = study, SharedParts(cache=cache)
    known = dict(zip(keys, states, strict=True))
    return _point(job, lambda x: known[content_key(x)], _worker.shared)


def _point(
    job: Job,
    states_of: Callable[[Calculation], Molecule | Exception],
    shared: SharedParts,
    folder: Path | None = None,
) -> Outcome:
    """Run one point. Its inputs are checked before `states_of` is asked for its states."""
    reading = Run()
    try:
        with collect_warnings(), quiet_progress(), reading.step("inputs"):
            inputs = read_inputs(job, shared)
        states = []
        for found in map(states_of, inputs.calculations):
            if isinstance(found, Exception):
                return found
            states.append(found)
        earlier = [x for molecule in states for x in molecule.states.facts["warnings"]]
        run = Run(list(dict.fromkeys(earlier + reading.warnings)), reading.timings)
        with collect_warnings(), quiet_progress():
            return compute(inputs, states, run, folder=folder)[1]
    except Exception as error:
        return error
