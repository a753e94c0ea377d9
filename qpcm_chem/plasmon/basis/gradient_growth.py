"""Patterns for several materials: in each, a few orthonormal gradients that carry its response.

With the patterns' charges ρ, and f_s = (ε_s − ε_b)/(ε_s + ε_b) of a substrate,

    Z = 1/Δ + ρᵀ(S − f_s S′)ρ,     b = ρᵀ(V − f_s V′),     a = Z⁻¹ b

Each Coulomb energy is that of the pattern's true charges, so no small basis has a spurious mode.
The basis grows by what it lacks of the total potential in each material, at sample frequencies.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from qpcm_chem.base.arrays import Complexes, Integers, Numbers, Reals
from qpcm_chem.base.errors import CalculationError, log
from qpcm_chem.base.machine import blocks, in_threads
from qpcm_chem.bem.interior import Gradients, no_gradients
from qpcm_chem.plasmon.basis.image_kernels import ImageKernels
from qpcm_chem.plasmon.basis.layers import Layers
from qpcm_chem.plasmon.surroundings import Contrasts
from qpcm_chem.plasmon.waves.moments import complex_product

TOLERANCE = 1e-4  # a bound on a source's error in its own response, over its largest one
SAMPLES = 60  # frequencies at which a basis is grown, at least

# What each source's error is measured by, or how that follows from its largest response.
Scales = Reals | Callable[[Reals], Reals]

_MOST_PATTERNS = 2000
_WORST, _QUICK_STEPS = 12, 6  # frequencies, and steps for them between checks at all
_LEAST_LOSS = 3e-3  # that a resonance is taken to have, in 1/Δ


def sample_contrasts(at: Contrasts) -> Contrasts:
    """Choose among rising frequencies, evenly along the path of each 1/Δ over its loss."""
    if len(at.mirror) <= SAMPLES:
        return at
    steps = np.abs(np.diff(at.inverse, axis=0)) / np.maximum(np.abs(at.inverse[1:].imag), 0.01)
    steps = np.minimum((steps * (np.abs(at.inverse[1:]) < 2)).max(axis=1), 1)
    path = np.append(0, np.cumsum(steps + steps.mean() + 1e-12))
    places = np.linspace(0, path[-1], int(np.clip(path[-1] / 2, SAMPLES, 3 * SAMPLES)))
    return at[np.unique(np.searchsorted(path, places).clip(0, len(path) - 1))]


@dataclass(frozen=True, eq=False)
class Grown:
    """The gradients that a `Growth` has so far.

    `lacks` has, for each material, the overlaps of what the patterns miss of these sets of
    potentials: the sources', their images' by kernel, the patterns', and their images' by kernel.
    """

    kinds: Integers  # each pattern's material
    gradients: Gradients
    coulomb: Reals
    images: Reals  # (kernels, patterns, patterns)
    sources: Reals  # (patterns, sources): ρᵀV
    mirrored: Reals  # (kernels, patterns, sources): ρᵀV′
    lacks: dict[int, Reals]
    kernels: ImageKernels

    def solved(self, at: Contrasts) -> tuple[Complexes, Complexes]:
        """Return the amplitudes (frequencies, patterns, sources), and each source's response."""
        weights = self.kernels.weights(at)
        driven = complex_product(-weights.outward, self.mirrored) + self.sources
        diagonal = np.arange(len(self.kinds))

        def solve(part: slice) -> Numbers:
            matrix = complex_product(-weights.patterns[part], self.images) + self.coulomb
            matrix[:, diagonal, diagonal] += at.inverse[part, self.kinds]
            return np.linalg.solve(matrix, driven[part])

        parts = blocks(len(driven), 2e5 / (1 + len(diagonal)) ** 2)
        amplitudes = np.concatenate(list(in_threads(solve, parts))).astype(complex, copy=False)
        return amplitudes, (driven * amplitudes).sum(axis=1)

    def potentials(self, at: Contrasts, sources: Numbers, amplitudes: Numbers) -> Complexes:
        """Return total potentials as shares of the sets. Each column has its own contrasts."""
        weights = self.kernels.weights(at)
        of_sources, of_patterns = (-x.T[:, None] for x in (weights.outward, weights.patterns))
        return np.vstack(
            [sources, *(of_sources * sources), -amplitudes, *(of_patterns * -amplitudes)]
        )

    def wanted(self, at: Contrasts, scales: Scales) -> tuple[dict[int, Complexes], Reals]:
        """Return the sources' total potentials, and the sizes that their errors are measured by.

        The potentials are scaled so that the square of what the basis lacks of them is the error.
        """
        amplitudes, own = self.solved(at)
        count = own.shape[1]
        columns = self.potentials(
            at[np.repeat(np.arange(len(own)), count)],
            np.tile(np.eye(count), len(own)),
            amplitudes.swapaxes(0, 1).reshape(len(self.kinds), own.size),
        )
        # |Z⁻¹| is at most one over the distance from −1/Δ to the range 0 to 1 of the modes.
        distances = np.abs(at.inverse + np.clip(-at.inverse.real, 0, 1))
        sizes = np.maximum(scales(np.abs(own).max(axis=0)) if callable(scales) else scales, 1e-300)
        return {
            kind: columns
            / np.sqrt(np.outer(np.maximum(distances[:, kind], _LEAST_LOSS), sizes)).ravel()
            for kind in self.lacks
        }, sizes

    def errors(self, wanted: dict[int, Complexes]) -> Reals:
        """Return the square of what the basis lacks of each column."""
        parts = [
            (x.real * (lack @ x.real) + x.imag * (lack @ x.imag)).sum(axis=0)
            for x, lack in ((wanted[kind], lack) for kind, lack in self.lacks.items())
        ]
        return np.sum(parts, axis=0)


class Growth:
    """A basis that grows, for sources given by their integrals and those of their images."""

    def __init__(
        self, layers: Layers, kernels: ImageKernels, integrals: Reals, mirrored: Reals | None = None
    ) -> None:
        size, self._kernels = len(integrals), kernels
        if mirrored is None:
            mirrored = np.zeros((len(kernels.outward), *integrals.shape))
        self._layers, self._integrals, self._mirrored = layers, integrals, mirrored
        self._kinds = np.empty(0, dtype=int)
        self._patterns = no_gradients(size)
        self._coulomb, self._image = np.empty((size, 0)), np.empty((len(kernels.patterns), size, 0))
        self._places = np.empty(0, dtype=int)  # which set each potential is of
        # What the patterns of each material miss of each potential, and the overlaps of that.
        self._missed = dict.fromkeys(layers.interiors, self._patterns)
        self._lacks = dict.fromkeys(layers.interiors, np.empty((0, 0)))
        self._follow(integrals, mirrored, 0)

    @property
    def grown(self) -> Grown:
        charges, order = self._patterns.charges, np.argsort(self._places, kind="stable")
        coulomb, image = (charges.T @ x for x in (self._coulomb, self._image))
        return Grown(
            self._kinds,
            self._patterns,
            (coulomb + coulomb.T) / 2,
            (image + image.swapaxes(1, 2)) / 2,
            charges.T @ self._integrals,
            charges.T @ self._mirrored,
            {kind: lack[np.ix_(order, order)] for kind, lack in self._lacks.items()},
            self._kernels,
        )

    def add_sources(self, integrals: Reals, mirrored: Reals) -> None:
        self._integrals = np.hstack([self._integrals, integrals])
        self._mirrored = np.concatenate([self._mirrored, mirrored], axis=2)
        self._follow(integrals, mirrored, 0)

    def converge(self, at: Contrasts, scales: Scales) -> None:
        if not len(self._kinds):
            self.extend(dict.fromkeys(self._lacks, self._bare_sources()), least=1e-6)
        while (known := len(self._kinds)) < _MOST_PATTERNS:
            grown = self.grown
            wanted, sizes = grown.wanted(at, scales)
            errors = grown.errors(wanted).reshape(len(at.mirror), -1).max(axis=1)
            log.debug("%d patterns, error %.1e", known, errors.max())
            if errors.max() < TOLERANCE:
                return
            # Solving at every frequency is the main cost, so a few steps serve the worst alone.
            missed = np.flatnonzero(errors > TOLERANCE)
            worst = at[np.union1d(missed[:: 1 + len(missed) // _WORST], [errors.argmax()])]
            for _ in range(_QUICK_STEPS):
                if not self._step(grown, wanted):
                    break
                grown = self.grown
                wanted = grown.wanted(worst, sizes)[0]
            if len(self._kinds) == known:
                break
        raise CalculationError(
            "The structure's response did not converge. A metal has almost no loss at these "
            "energies, or the mesh has sharp edges: add damping, or round them."
        )

    def extend(self, wanted: Mapping[int, Numbers], *, least: float) -> int:
        """Add what the basis lacks of these potentials, where its square is over `least`."""
        back, new = np.argsort(np.argsort(self._places, kind="stable")), {}
        for kind, columns in wanted.items():
            real = np.hstack([columns.real, columns.imag])[back]
            if real.shape[1] > len(real):
                real = qr(real.T, mode="r")[0][: len(real)].T
            squares, mixing = np.linalg.eigh(real.T @ self._lacks[kind] @ real)
            kept = squares > least / 2
            new[kind] = self._missed[kind].mixed(real @ mixing[:, kept] / np.sqrt(squares[kept]))
        return self.add(new, least=1e-3)

    def add(self, candidates: dict[int, Gradients], *, least: float) -> int:
        """Add the new parts of each material's candidates, where their square is over `least`."""
        kinds, new = [], no_gradients(len(self._integrals))
        for kind, gradients in candidates.items():
            gradients = self._layers.interiors[kind].renewed(self._outside(kind, gradients))
            gradients = self._outside(kind, gradients)
            squares, mixing = np.linalg.eigh(gradients.overlaps(gradients))
            kept = squares > least
            new = new.joined(gradients.mixed(mixing[:, kept] / np.sqrt(squares[kept])))
            kinds += [kind] * kept.sum()
        if kinds:
            self.adopt(np.array(kinds), new)
        return len(kinds)

    def adopt(self, kinds: Integers, new: Gradients) -> None:
        """Add patterns that are orthonormal already, as they are."""
        self._kinds = np.append(self._kinds, kinds)
        self._patterns = self._patterns.joined(new)
        for kind, missed in self._missed.items():
            own = new.of(kinds == kind)
            overlaps = own.overlaps(missed)
            self._missed[kind] = missed.less(own.mixed(overlaps))
            self._lacks[kind] = self._lacks[kind] - overlaps.T @ overlaps
        coulomb = self._layers.operators.single @ new.charges
        image = self._kernels.of_charges(self._layers, new.charges)
        self._coulomb = np.hstack([self._coulomb, coulomb])
        self._image = np.concatenate([self._image, image], axis=2)
        self._follow(coulomb, image, 1 + len(self._kernels.outward))

    def _step(self, grown: Grown, wanted: dict[int, Complexes]) -> int:
        errors = grown.errors(wanted)
        if errors.max() < TOLERANCE:
            return 0
        worst = {kind: x[:, errors > TOLERANCE / 2] for kind, x in wanted.items()}
        return self.extend(worst, least=max(TOLERANCE / 2 / len(worst), errors.max() / 300))

    def _bare_sources(self) -> Reals:
        """Return the sources' potentials, each of unit size."""
        overlaps = self._integrals.T @ self._layers.operators.solve(self._integrals)
        sizes = np.sqrt(np.maximum(overlaps.diagonal(), 1e-300))
        return np.eye(len(self._places), len(sizes)) / sizes

    def _follow(self, direct: Reals, images: Reals, place: int) -> None:
        """Keep track of what the patterns miss of these potentials too."""
        sets, image = place + np.arange(1 + len(images)), np.hstack(list(images))
        self._places = np.append(self._places, np.repeat(sets, direct.shape[1]))
        for kind, interior in self._layers.interiors.items():
            new = self._outside(kind, interior.with_potentials(direct))
            zero = new.mixed(np.zeros((len(new), image.shape[1])))
            new = new.joined(
                self._outside(kind, interior.with_potentials(image)) if image.any() else zero
            )
            cross = self._missed[kind].overlaps(new)
            self._lacks[kind] = np.block([[self._lacks[kind], cross], [cross.T, new.overlaps(new)]])
            self._missed[kind] = self._missed[kind].joined(new)

    def _outside(self, kind: int, gradients: Gradients) -> Gradients:
        patterns = self._patterns.of(self._kinds == kind)
        return gradients.less(patterns.mixed(patterns.overlaps(gradients)))
