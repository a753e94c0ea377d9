"""Light at one point, which is all that a quasistatic structure knows of it."""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.plasmon.surroundings import Surroundings
from qpcm_chem.plasmon.waves.free_space import Light, wavenumber
from qpcm_chem.plasmon.waves.mirror import mirror
from qpcm_chem.plasmon.waves.moments import NO_RADIATION
from qpcm_chem.plasmon.waves.sky import incident_fields


@dataclass(frozen=True, eq=False)
class PointOptics:
    """The light at a point, and what a dipole there radiates, as forms over the free dipole's.

    The first axis is the frequency, and has the length 1 where nothing depends on it.
    """

    k: Reals
    medium: float
    fields: Numbers  # (3, incoherent waves)
    scattered: Numbers  # over a substrate, what goes back up
    emitted: Numbers  # what is scattered, and what goes into a clear substrate

    def __getitem__(self, part: slice) -> "PointOptics":
        fields, scattered, emitted = (
            x[part] if len(x) > 1 else x for x in (self.fields, self.scattered, self.emitted)
        )
        return PointOptics(self.k[part], self.medium, fields, scattered, emitted)

    def areas(self, alpha: Complexes) -> Reals:
        """Return the absorption, scattering and extinction, shape (frequencies, 3)."""
        dipoles, area = alpha @ self.fields / self.medium, 4 * np.pi * self.k
        absorbed = area * (self.fields.conj() * dipoles).sum(axis=(1, 2)).imag
        scattered, emitted = (
            area * 2 / 3 * self.k**3 * power(form, dipoles)
            for form in (self.scattered, self.emitted)
        )
        return np.column_stack([absorbed, scattered, absorbed + emitted])


def power(form: Numbers, amplitudes: Numbers) -> Reals:
    """Return a form's power, summed over incoherent columns of amplitudes."""
    return (amplitudes.conj() * (form @ amplitudes)).sum(axis=(1, 2)).real


def free_optics(omega: Reals, medium: float, light: Light | None) -> PointOptics:
    fields = np.eye(3) / 3**0.5 if light is None else light.polarizations.T * light.weight
    unit = np.eye(3)[None]
    return PointOptics(wavenumber(omega, medium), medium, fields[None], unit, unit)


def point_optics(
    around: Surroundings, materials: Dielectric, omega: Reals, light: Light | None, site: Reals
) -> PointOptics:
    if around.plane is None:
        return free_optics(omega, around.medium, light)
    k, at = wavenumber(omega, around.medium), around.contrasts(materials, omega)
    below = mirror(around.plane, NO_RADIATION, site, k.max(), at.substrate, emits=True)
    assert below.own is not None
    fields = below.sky.mean_waves(k, at.substrate, site, np.eye(3))
    upward = 1.5 * fields.conj() @ fields.swapaxes(1, 2)
    everywhere = np.eye(3) + 1.5 * below.own(k, at.substrate).imag / k[:, None, None] ** 3
    if light is not None:
        fields = incident_fields(around.plane, light, k, at.substrate, site[None])[:, 0]
        fields = fields.swapaxes(1, 2) * light.weight
    emitted = upward + at.transmitted(k)[:, None, None] * (everywhere - upward)
    return PointOptics(k, around.medium, fields, upward, emitted)
