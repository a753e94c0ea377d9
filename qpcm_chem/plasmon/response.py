"""A structure's response P between sources, from the sum of its terms.

    P = bᵀ Z⁻¹ b + direct

The sources are three fields of light, and then some charge distributions. P[:3, :3] is the
polarizability, P[3:, 3:] is the self-energy Σ, and P[3:, :3] is what the structure takes from each
distribution's dipole. Light and the distributions are in the medium, whose screening P includes.

In the paper's limit the terms are one constant network, and with one metal Z is diagonal in that
network's modes. Both short cuts are taken here, and nowhere else.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.linalg import block_diag

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.machine import blocks, in_threads, serial_blas
from qpcm_chem.material.dielectric import Dielectric, several
from qpcm_chem.plasmon.equations import Equations, checked, summed, summed_sources
from qpcm_chem.plasmon.kernel import sandwich
from qpcm_chem.plasmon.network import Reduced
from qpcm_chem.plasmon.problem import Problem
from qpcm_chem.plasmon.quanta.eigenmodes import Eigenmodes
from qpcm_chem.plasmon.quanta.plasmons import Oscillators
from qpcm_chem.plasmon.quanta.quantisation import quantise
from qpcm_chem.plasmon.sources import LIGHT, Sources
from qpcm_chem.plasmon.structure import Structure
from qpcm_chem.plasmon.terms import has_quanta
from qpcm_chem.plasmon.terms.term import Excitation, Frequencies, Setting, Sink
from qpcm_chem.plasmon.waves.free_space import wavenumber

Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Response:
    """A problem with one choice of materials. Results have the frequency as their first axis."""

    problem: Problem
    materials: Dielectric  # the structure's, their poles, or others in their place
    origin: "Response | None" = None  # the paper's limit, if this response has further terms
    mixing: Reals | None = None  # in the limit: the distributions, as sums of the problem's

    def __call__(self, omega: Numbers) -> Complexes:
        """Return P. The frequencies may be complex if the response is `causal`."""
        return np.concatenate(self.in_blocks(lambda part: self._solved(omega[part]), omega))

    def state_self_energies(self, omega: Reals) -> Complexes:
        """Return the diagonal of Σ, shape (frequencies, distributions)."""
        if not self.is_diagonal or self.network.enclosed:
            return np.concatenate(
                self.in_blocks(lambda x: _state_diagonal(self._solved(omega[x])), omega)
            )
        network, inverse = self.network, self.at(omega).contrasts.inverse
        squares = network.sources[:, LIGHT:] ** 2
        parts = [network.kernel(inverse[part]) @ squares for part in blocks(len(omega), 500)]
        return np.concatenate(parts) + network.instantaneous.diagonal()[LIGHT:]

    def free(self, omega: Numbers) -> Complexes | None:
        """Return what joins the distributions with no structure too, and so is no part of P."""
        if self.has_quanta:
            return None
        at = self.at(omega)
        parts = [x for term in self.problem.terms if (x := term.free(at)) is not None]
        return np.sum(parts, axis=0) if parts else None

    def static(self) -> Reals:
        """Return P at zero frequency, where each metal's data are those of a conductor."""
        given = self.limit.of_materials(self.structure.materials)
        inverse = self.structure.surroundings.static_contrasts(given.materials).inverse
        return _from_network(given.network, inverse)[0].real

    def amplitudes(self, omega: Numbers, drives: Numbers) -> Numbers:
        """Return the patterns' amplitudes Z⁻¹ b `drives`: (frequencies, patterns, columns)."""
        if self.has_quanta:
            return self._rows(omega, drives)[:, : len(self.setting.patterns)]
        equations = self.equations(omega)
        return np.linalg.solve(equations.matrix, equations.sources @ drives)

    def into_substrate(self, omega: Reals, drives: Complexes) -> Reals:
        """Return the part of Im P that the substrate absorbs, summed over these `drives`."""
        if self.has_quanta:
            rows = self._rows(omega, drives)[:, len(self.setting.patterns) :]
            loss = -self.at(omega).contrasts.inverse[:, self.structure.surroundings.substrate].imag
            return loss * (np.abs(rows) ** 2).sum(axis=(1, 2))
        equations = self.equations(omega)
        solved = np.linalg.solve(equations.matrix, equations.sources @ drives)
        form = equations.power(Sink.SUBSTRATE, np.hstack([solved, -drives[:, LIGHT:]]))
        return np.trace(form, axis1=1, axis2=2).real

    def field(self, omega: float, state: Excitation, points: Reals) -> Complexes:
        """Return the field that these amplitudes make at points, shape (points, 3)."""
        at = self.at(np.array([omega]))
        parts = (term.field(at, state, points) for term in self.problem.terms)
        return np.sum([part for part in parts if part is not None], axis=0)

    def equations(self, omega: Numbers) -> Equations:
        """Return the terms summed at these frequencies."""
        assert self.mixing is None
        return Equations(self.setting, self.problem.terms, self.at(omega))

    def matrix(self, omega: Numbers, share: float = 1) -> Complexes:
        """Return Z, with the terms beyond the paper's limit at this share of their strength."""
        at = self.at(omega)
        terms = (term for term in self.problem.terms if share or term.join)
        parts = (checked(term, term.faded(at, share)) for term in terms)
        return summed(parts, len(omega), len(self.setting.patterns))

    def driving(self, omega: Numbers) -> Complexes:
        """Return b, shape (frequencies, patterns, sources)."""
        at = self.at(omega)
        return summed_sources(self.setting, at, [term.sources(at) for term in self.problem.terms])

    def at(self, omega: Numbers) -> Frequencies:
        """Return the frequencies with the wavenumbers and the materials' contrasts at them."""
        around = self.structure.surroundings
        k, contrasts = wavenumber(omega, around.medium), around.contrasts(self.materials, omega)
        return Frequencies(omega, k, self.materials, contrasts)

    def in_blocks(self, work: Callable[[slice], Found], omega: Numbers) -> list[Found]:
        """Map `work` over blocks of the frequencies, in threads where those pay."""
        sources, rows = LIGHT + self.count, 1 + len(self.setting.patterns)
        if not self.has_quanta:
            size = min(4e5 / (rows + self.count) ** 2, 50)
        else:
            rows = 1 + len(self.network.levels)
            size = min(4e4 / sources**2, 500, 4e5 / rows / (sources if self.is_diagonal else rows))
        first, *others = blocks(len(omega), size) or [slice(0, 0)]
        if not others:
            return [work(first)]
        if not self.has_quanta:
            for term in self.problem.terms:
                term.prepare(self.at(omega))
            return list(in_threads(work, [first, *others]))
        with serial_blas():
            found = work(first)  # by itself, so that what it keeps is made once
            return [
                found,
                *(map if self.is_diagonal and sources <= 60 else in_threads)(work, others),
            ]

    @property
    def setting(self) -> Setting:
        return self.problem.setting

    @property
    def structure(self) -> Structure:
        return self.problem.setting.structure

    @property
    def count(self) -> int:
        """The number of distributions."""
        return len(self.setting.sources) if self.mixing is None else self.mixing.shape[1]

    @cached_property
    def sources(self) -> Sources:
        """The distributions."""
        own = self.setting.sources
        return own if self.mixing is None else own.mixed(self.mixing)

    @property
    def top(self) -> float:
        """The highest frequency at which the response is known."""
        return self.problem.top

    @property
    def has_quanta(self) -> bool:
        """Whether the response is a finite sum of quanta, and so has an RWA."""
        return self.problem.is_limit

    @property
    def is_diagonal(self) -> bool:
        """Whether each frequency costs only a sum over modes."""
        return self.has_quanta and self.network.is_diagonal

    @property
    def limit(self) -> "Response":
        """The response with only the terms that can be quantised."""
        return self.origin or self

    @cached_property
    def without_waves(self) -> "Response":
        """The response with all its terms but those of retardation."""
        limit = self.limit
        if has_quanta(self.structure, limit.setting.physics):
            return limit
        return Response(limit.beyond_limit(), limit.materials, limit)

    def beyond_limit(self) -> Problem:
        """Return this response's patterns and distributions with all the terms that apply."""
        return replace(self.problem.for_sources(self.sources), is_limit=False)

    @property
    def modes(self) -> Eigenmodes:
        """The modes of the limit."""
        return self.limit.problem.eigenmodes

    @cached_property
    def network(self) -> Reduced:
        """The limit's terms as modes, for these materials and distributions."""
        return self._mixed(self.limit.problem.network(self.materials))

    @cached_property
    def oscillators(self) -> Oscillators:
        """The quanta of the limit, with their charges for these distributions."""
        own, mixing = self.modes.oscillators, self._with_light
        if mixing is None:
            return own
        instantaneous = mixing.T @ own.instantaneous @ mixing
        return replace(own, charges=own.charges @ mixing, instantaneous=instantaneous)

    def resonant(self, omega: Reals) -> Complexes:
        """Return the part of the limit's P that the rotating-wave approximation keeps."""
        parts = self.modes, self._quantised_network, self.oscillators
        found = self.limit.in_blocks(lambda x: parts[0].resonant(omega[x], *parts[1:]), omega)
        return np.concatenate(found)

    def resonant_state_self_energies(self, omega: Reals) -> Complexes:
        """Return the diagonal of Σ in the rotating-wave approximation."""
        found = self.limit.in_blocks(
            lambda part: _state_diagonal(self.resonant(omega[part])), omega
        )
        return np.concatenate(found)

    def mixed(self, mixing: Reals) -> "Response":
        """Return the response for the sums of distributions that the columns of `mixing` give."""
        if self.origin is None:
            return replace(self, mixing=mixing if self.mixing is None else self.mixing @ mixing)
        problem = self.problem
        problem = problem.for_sources(self.sources.mixed(mixing)) if mixing.size else problem.bare
        return Response(problem, self.materials, self.origin.mixed(mixing))

    @cached_property
    def bare(self) -> "Response":
        """The response to light alone."""
        return self.mixed(np.empty((self.count, 0))) if self.count else self

    def for_sources(self, sources: Sources) -> "Response":
        """Return the response on the same patterns, for other distributions at several sites.

        It solves Z at each frequency, so their energies among themselves reach Σ alone. The limit's
        modes would mix those energies into the fields.
        """
        problem = replace(self.problem.for_sources(sources), is_limit=False)
        return Response(problem, self.materials, self.limit)

    def of_materials(self, materials: Dielectric) -> "Response":
        """Return the response on the same patterns, with other materials."""
        if materials is self.materials:
            return self
        origin = self.origin and self.origin.of_materials(materials)
        return replace(self, materials=materials, origin=origin)

    def causal(self) -> "Response":
        """Return the response with each metal as its poles, which hold at complex frequencies."""
        return self.of_materials(self.structure.pole_materials)

    def with_dielectrics_as_given(self) -> "Response":
        """Return the response with the data of every material beside the metals.

        The full response needs no constant, and a fit serves a dielectric's phonons poorly.
        """
        pairs = zip(self.structure.materials.parts, self.materials.parts, strict=True)
        parts = tuple(used if given.is_metal else given for given, used in pairs)
        unchanged = parts == self.materials.parts or self.structure.is_one_metal
        return self if unchanged else self.of_materials(several(parts))

    def require_stable(self) -> "Response":
        """Refuse the poles of one metal if they give a mode a growing quantum."""
        if self.structure.is_one_metal and (poles := self.materials.parts[0].poles) is not None:
            quantise(self.network.ell, poles, self.structure.medium)
        return self

    def _solved(self, omega: Numbers) -> Complexes:
        if self.has_quanta:
            return _from_network(self.network, self.at(omega).contrasts.inverse)
        equations = self.equations(omega)
        return equations.response(np.linalg.solve(equations.matrix, equations.sources))

    def _rows(self, omega: Numbers, drives: Numbers) -> Numbers:
        """Return the amplitudes of all the network's rows, shape (frequencies, rows, columns)."""
        network = self.network
        of_modes = network.solved(self.at(omega).contrasts.inverse, network.sources @ drives)
        as_reals = np.tensordot(np.stack([of_modes.real, of_modes.imag]), network.dressed, (2, 1))
        return (as_reals[0] + 1j * as_reals[1]).swapaxes(1, 2) + network.prompt @ drives

    @cached_property
    def _quantised_network(self) -> Reduced:
        return self._mixed(self.modes.network)

    @property
    def _with_light(self) -> Reals | None:
        mixing = self.limit.mixing
        return None if mixing is None else block_diag(np.eye(LIGHT), mixing)

    def _mixed(self, network: Reduced) -> Reduced:
        return network if (mixing := self._with_light) is None else network.mixed(mixing)


def _from_network(network: Reduced, inverse_contrasts: Complexes) -> Complexes:
    if network.is_diagonal:
        found = sandwich(network.kernel(inverse_contrasts), network.sources)
    else:
        found = network.sources.T @ network.solved(inverse_contrasts, network.sources)
    return found + network.direct(inverse_contrasts)


def _state_diagonal(response: Complexes) -> Complexes:
    return response.diagonal(axis1=1, axis2=2)[:, LIGHT:].copy()
