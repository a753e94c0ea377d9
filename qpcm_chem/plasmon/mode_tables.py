"""A response's plasmons, and what each mode gives to a self-energy."""

from functools import cached_property, partial

import numpy as np

from qpcm_chem.base.arrays import Complexes, Flags, Integers, Reals
from qpcm_chem.plasmon.light.lighting import radiates
from qpcm_chem.plasmon.light.plane_waves import losses
from qpcm_chem.plasmon.problem import MARGIN
from qpcm_chem.plasmon.quanta.followed_poles import Followed, followed_plasmons
from qpcm_chem.plasmon.quanta.plasmons import Plasmons
from qpcm_chem.plasmon.response import Response
from qpcm_chem.plasmon.sources import LIGHT
from qpcm_chem.plasmon.waves.free_space import wavenumber


class ModeTables:
    """The poles of one response, which are found when they are first needed."""

    def __init__(self, response: Response) -> None:
        self._response = response

    @cached_property
    def plasmons(self) -> Plasmons:
        """The quanta of the true eigenmodes, or the poles that further terms move them to."""
        response = self._response
        quanta = response.modes.plasmons(response.oscillators.charges)
        if response.has_quanta:
            return quanta
        return followed_plasmons(self._followed(), quanta, response.modes.shapes(quanta.mode))

    @property
    def itemised(self) -> Flags:
        """Which modes' parts of Σ are known. A last False stands for what no mode has, if any."""
        response, listed = self._response, self._response.modes.listed
        if response.structure.is_one_metal:
            return listed if response.has_quanta else np.append(listed, False)
        return np.append(listed & np.isin(np.arange(len(listed)), self.plasmons.mode), False)

    def by_mode(self, omega: Reals, states: Integers) -> Complexes:
        """Return each mode's part of each state's Σ at its frequency, shape (states, modes)."""
        response, count = self._response, len(self._response.modes)
        if not response.structure.is_one_metal:
            return self.plasmons.by_mode(count, omega, states)
        # One metal's modes are its first patterns.
        if response.has_quanta:
            kernel = response.network.kernel(response.at(omega).contrasts.inverse)
            return kernel * response.network.sources.T[LIGHT + states] ** 2

        def block(part: slice) -> Complexes:
            equations, own = response.equations(omega[part]), LIGHT + states[part]
            driven = equations.sources[np.arange(len(own)), :, own][..., None]
            return (driven * np.linalg.solve(equations.matrix, driven))[:, :count, 0]

        return np.concatenate(response.in_blocks(block, omega))

    def partners(self, mode: int, number: int) -> Integers:
        """Return a mode, and the bright modes that are degenerate with it in this quantum."""
        level, plasmons = self._response.modes.level_of(mode), self.plasmons
        if self._response.has_quanta:
            return level
        # Further terms can part modes that were degenerate.
        alike = np.isin(plasmons.mode, level) & (plasmons.number == number)
        own = plasmons.energy[(plasmons.mode == mode) & (plasmons.number == number)][0]
        alike &= np.abs(plasmons.energy.real - own.real) < -0.2 * own.imag
        return plasmons.mode[alike] if alike.any() else np.array([mode])

    def _followed(self) -> Followed:
        causal, structure = self._response.causal(), self._response.structure
        top = reach = MARGIN * causal.top
        delays, powers = np.zeros(causal.count), None
        if radiates(causal):  # a quantum above the top can be pulled under it
            slowness = wavenumber(np.ones(1), structure.medium)[0]
            reach *= min(1 + top * slowness * float(np.linalg.norm(structure.mesh.size)) / 2, 4)
            delays = slowness * causal.sources.gaps(structure.mesh)
            powers = partial(losses, causal.bare)
        return Followed(
            causal.matrix,
            causal.driving,
            powers,
            causal.materials,
            len(causal.setting.patterns),
            top,
            reach,
            delays,
        )
