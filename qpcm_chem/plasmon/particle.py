"""A metal nanoparticle: a surface, a material and the medium around them."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem import checks, files
from qpcm_chem.checks import Array
from qpcm_chem.errors import InputError, warn
from qpcm_chem.machine import blocks, require_memory
from qpcm_chem.material.material import Material, PoleFit
from qpcm_chem.material.peaks import highest_peak
from qpcm_chem.plasmon.modes import LISTED, MODE_SETS, Geometry, Modes, geometry_of
from qpcm_chem.plasmon.operators import Potentials, TreeOperators
from qpcm_chem.plasmon.quantisation import Quanta, quantise
from qpcm_chem.plasmon.response import classical_kernel, contrast, sandwich
from qpcm_chem.surface.formats import write_mesh
from qpcm_chem.surface.quadrature import CENTROID
from qpcm_chem.surface.surface import Surface
from qpcm_chem.table import Table
from qpcm_chem.units import EV, EV_TIMES_NM, MEV

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Particle:
    """A neutral particle in the quasistatic limit, in a medium of real permittivity.

    Quantum modes need poles. A table or an analytic metal is fitted when they are first needed,
    with the defaults of `Material.fit`, unless `fit` gives a fit of that material.
    """

    def __init__(
        self,
        surface: Surface,
        material: Material,
        *,
        medium_epsilon: float = 1.0,
        fit: PoleFit | None = None,
    ) -> None:
        checks.instance("surface", surface, Surface)
        checks.instance("material", material, Material)
        if fit is not None and getattr(fit, "data", None) is not material:
            raise InputError("fit must come from this material's own `fit` method.")
        self._surface, self._material, self._fit = surface, material, fit
        self._medium = checks.number("medium_epsilon", medium_epsilon, 1, 100)

    @property
    def surface(self) -> Surface:
        """The boundary of the metal."""
        return self._surface

    @property
    def material(self) -> Material:
        """The metal, as it was given."""
        return self._material

    @property
    def medium_epsilon(self) -> float:
        """The permittivity around the particle: the square of the refractive index."""
        return self._medium

    def polarizability(
        self, energies_ev: ArrayLike, *, modes: str = "all", method: str = "quantum"
    ) -> Array:
        """The tensor α in atomic units, complex, shape (energies, 3, 3).

        `modes` is "all", "dipolar" (three) or "longitudinal" (the lowest of those). `method` is
        "quantum" (a sum over quantised modes), "classical" (over geometric modes, with the
        material as given) or "direct" (a linear solve at each energy: slow, for checking).
        """
        omega = checks.frequencies(energies_ev)
        checks.choice("modes", modes, MODE_SETS)
        checks.choice("method", method, ("quantum", "classical", "direct"))
        self.material._check_range(omega)
        material = self._pole_material if method == "quantum" else self.material
        material._check_range(omega)
        f = contrast(material._f(omega), self._medium)
        coordinates = self._geometry.space.coordinates
        if method == "direct":
            if modes != "all":
                raise InputError('A direct solve has no modes to choose. Leave modes = "all".')
            alpha = self._direct(f, coordinates)
        else:
            kept = self._modes(modes, f, coordinates, None, with_lowest=False)
            kernel = self._kernel(kept, material, quantum=method == "quantum")
            dipoles = kept.densities.T @ coordinates
            alpha = np.vstack([sandwich(kernel(omega[b]), dipoles) for b in blocks(len(f), 2000)])
        self._check_size(omega, alpha)
        return self._medium * alpha

    def modes(self, count: int = LISTED) -> Table:
        """The lowest geometric eigenmodes, dark ones included, with a row for each quantum.

        `mode` and `quantum` count from 1. `ell` is the eigenvalue λ/2π, `width_mev` a full
        width, `dipole_au` the size of the transition dipole, and `weight` the quantum's share
        of its mode's strength. Quanta that are not `in_range` lie where the poles do not hold.
        """
        return self._mode_table(self._lowest(count))

    def plot_modes(self, count: int = 6) -> "Figure":
        """Draw the surface charge of the lowest eigenmodes."""
        return self._plot(self._lowest(count))

    def write_vtu(self, path: files.PathLike, *, count: int = LISTED) -> None:
        """Save the surface in nm with the charge density of the lowest eigenmodes, for ParaView."""
        write_mesh(path, self.surface._mesh, cell_data=self._mode_fields(self._lowest(count)))

    def __repr__(self) -> str:
        medium = f", in a medium of ε = {self._medium:g}" if self._medium != 1 else ""
        return f"Particle of {self.material.name}: {self.surface}{medium}"

    @cached_property
    def _geometry(self) -> Geometry:
        geometry = geometry_of(self.surface, self.surface._mesh)
        for caution in geometry.cautions:
            warn(caution)
        return geometry

    @cached_property
    def _pole_material(self) -> Material:
        if self._fit is None and self.material._poles is not None:
            return self.material
        return (self._fit or self.material.fit()).material

    def _lowest(self, count: int) -> Modes:
        return self._geometry.lowest(checks.integer("count", count, 1, 200))

    def _modes(
        self,
        which: str,
        f: Array,
        integrals: Array,
        potentials: Potentials | None,
        *,
        with_lowest: bool,
    ) -> Modes:
        if which == "all":
            return self._geometry.reduced(f, integrals, potentials, with_lowest=with_lowest)
        return self._geometry.dipolar() if which == "dipolar" else self._geometry.longitudinal()

    def _quanta(self, modes: Modes) -> Quanta:
        poles = self._pole_material._poles
        assert poles is not None
        return quantise(modes.ell, poles, self._medium)

    def _kernel(
        self, modes: Modes, material: Material, *, quantum: bool
    ) -> Callable[[Array], Array]:
        if quantum:
            return self._quanta(modes).kernel
        if material._poles is not None:
            quantise(modes.ell, material._poles, self._medium)  # refuses growing modes
        return lambda omega: classical_kernel(contrast(material._f(omega), self._medium), modes.ell)

    def _direct(self, f: Array, integrals: Array) -> Array:
        operators = self._geometry.operators
        require_memory(80 * operators.space.size**2, "A direct solve", "Use another method.")
        dense = operators.dense if isinstance(operators, TreeOperators) else operators
        return np.array([-integrals.T @ dense.direct_solve(1 / value, integrals) for value in f])

    def _mode_table(self, modes: Modes) -> Table:
        quanta = self._quanta(modes)
        dipoles = np.linalg.norm(modes.densities.T @ self._geometry.space.coordinates, axis=1)
        strength = np.abs(quanta.residue)
        columns = {
            "mode": quanta.mode + 1,
            "quantum": quanta.number,
            "ell": modes.ell[quanta.mode],
            "energy_ev": quanta.energy.real / EV,
            "width_mev": -2 * quanta.energy.imag / MEV,
            "dipole_au": dipoles[quanta.mode] * np.sqrt(self._medium * strength),
            "weight": strength / np.bincount(quanta.mode, strength)[quanta.mode],
            "in_range": self._pole_material._covers(quanta.energy.real),
        }
        return Table({name: x[modes.eigenmode[quanta.mode]] for name, x in columns.items()})

    def _plot(self, modes: Modes) -> "Figure":
        from qpcm_chem.report.scenes import modes_figure

        omega = np.linspace(*self.material._optical_range(), 1000) * EV
        peaks = self._kernel(modes, self.material, quantum=False)(omega).imag.argmax(axis=0)
        titles = [
            f"mode {i + 1}: ℓ = {modes.ell[i]:.3f}"
            + (f", peak {omega[peaks[i]] / EV:.2f} eV" if 0 < peaks[i] < len(omega) - 1 else "")
            for i in np.flatnonzero(modes.eigenmode)
        ]
        return modes_figure(self.surface, self._face_densities(modes), titles)

    def _face_densities(self, modes: Modes) -> Array:
        """The eigenmodes' charge densities at the centroids, shape (tesserae, eigenmodes)."""
        return self._geometry.space.basis(CENTROID) @ modes.densities[:, modes.eigenmode]

    def _mode_fields(self, modes: Modes) -> dict[str, Array]:
        names = (f"mode_{index + 1}" for index in np.flatnonzero(modes.eigenmode))
        return dict(zip(names, self._face_densities(modes).T, strict=True))

    def _check_size(self, omega: Array, alpha: Array) -> None:
        peak = highest_peak(omega, np.trace(alpha, axis1=1, axis2=2).imag)
        peak_ev = (omega.max() if peak is None else peak) / EV
        wavelength = EV_TIMES_NM / peak_ev / np.sqrt(self._medium)
        if (size := self.surface.size_nm.max()) > wavelength / 10:
            warn(
                f"The particle is {size:.3g} nm across, over a tenth of the wavelength at "
                f"{peak_ev:.2f} eV ({wavelength:.0f} nm). The quasistatic limit misses the "
                "red shift and radiative damping of so large a particle: check it with a "
                "retarded solver."
            )
