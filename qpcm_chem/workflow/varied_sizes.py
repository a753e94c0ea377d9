"""The sizes of a search's particle, and the solved sizes that all its distributions share."""

from collections.abc import Sequence

import numpy as np

from qpcm_chem.api.distribution import as_size
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.sample.sizes import Sizes, normal_steps
from qpcm_chem.search.space import Space, Variable
from qpcm_chem.workflow.job import Job
from qpcm_chem.workflow.sample import check_size

SIZE, SPREAD = "particle.size_nm", "distribution.relative_spread"
_MARGIN = 1.0  # standard deviations, by which the first solves pass the sizes' bounds
_MOST_ROWS = 400  # of a table of sizes


class VariedSizes:
    """`job` is one trial's, and has all that the variables leave as it is."""

    def __init__(self, job: Job, variables: Sequence[Variable]) -> None:
        self._particle, self._variables = job.keys.particle, variables
        self._size = np.atleast_1d(np.array(self._particle.size_nm or [], dtype=float))
        spread = job.keys.distribution and job.keys.distribution.relative_spread
        self._spread = np.atleast_1d(np.array(spread or 0, dtype=float))
        self._is_list = isinstance(self._particle.size_nm, list)
        self._is_varied = any(x.key.startswith(SIZE) for x in variables)

    @property
    def has_aspect_ratio(self) -> bool:
        return self._is_varied and len(self._size) > 1

    def aspect_ratio(self, trial: Reals) -> float:
        size = self._of(SIZE, self._size, trial)
        return float(size[0] / size[1:].min())

    def has_shape(self, trial: Reals) -> bool:
        return not self._is_varied or self._is_possible(self._of(SIZE, self._size, trial))

    def shared_space(self, sample: Sizes) -> Space:
        """Return the space whose nodes are single particles, and whose trials are their means."""
        keys = len(self._variables)
        widest = self._of(SPREAD, self._spread, np.ones(keys)) * np.ones(len(self._size))
        if widest.any():
            steps, shares = normal_steps(widest > 0)
            low, high = (self._of(SIZE, self._size, np.full(keys, x)) for x in (0, 1))
            low, high = low * np.exp(-_MARGIN * widest), high * np.exp(_MARGIN * widest)
        else:  # a table's sizes
            drawn = np.random.default_rng(0).permutation(len(sample.values))[:_MOST_ROWS]
            table, shares = sample.values[drawn], sample.shares[drawn]
            low, high = table.min(axis=0), table.max(axis=0)
            if self._is_varied:
                low, high = (self._of(SIZE, self._size, np.full(keys, x)) for x in (0, 1))
        lengths = np.flatnonzero(high > low)
        solved = [
            Variable(f"{SIZE}.{n + 1}" if self._is_list else SIZE, low[n], high[n], True)
            for n in lengths
        ]
        others = [n for n, x in enumerate(self._variables) if not x.key.startswith((SIZE, SPREAD))]

        def nodes_of(rows: Reals, trial: Reals) -> Reals:
            places = [x.places(rows[:, n]) for x, n in zip(solved, lengths, strict=True)]
            return np.column_stack([*places, np.tile(trial[others], (len(rows), 1))])

        def middle(trial: Reals) -> Reals:
            return self._of(SIZE, self._size, trial) if self._is_varied else sample.values[0]

        def members(trial: Reals) -> tuple[Reals, Reals]:
            rows: Reals
            if widest.any():
                rows = middle(trial) * (1 + self._of(SPREAD, self._spread, trial) * steps)
            else:
                rows = middle(trial)[None] if self._is_varied else table
            kept = shares * self._room(rows)
            return nodes_of(rows, trial), np.asarray(kept / kept.sum())

        def has_shape(node: Reals) -> bool:
            size = sample.values[0].copy()
            size[lengths] = [x.value(place) for x, place in zip(solved, node, strict=False)]
            return self._is_possible(size)

        return Space(
            self._variables,
            solved + [self._variables[n] for n in others],
            members,
            lambda trial: nodes_of(middle(trial)[None], trial)[0],
            has_shape,
        )

    def _of(self, name: str, given: Reals, trial: Reals) -> Reals:
        """Return the numbers of a key that may be a list, as a trial changes them."""
        values = given.copy()
        for variable, place in zip(self._variables, trial.tolist(), strict=False):
            if variable.key.startswith(name):
                number = variable.key.removeprefix(name).lstrip(".")
                values[int(number) - 1 if number else slice(None)] = variable.value(place)
        return values

    def _is_possible(self, size: Reals) -> bool:
        try:
            check_size(self._particle, as_size(size))
        except InputError:
            return False
        return True

    def _room(self, rows: Reals) -> Reals:
        """Return 1 for each size, but smoothly 0 for a rod that is wider than long."""
        if str(self._particle.shape).lower() != "rod":
            return np.ones(len(rows))
        return np.asarray(0.5 + 0.5 * np.tanh(30 * np.log(rows[:, 0] / rows[:, 1])) + 1e-12)
