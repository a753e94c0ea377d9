"""The waves of distributions whose dipoles all lie at one site, as one molecule's do."""

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.plasmon.stack import Reflector
from qpcm_chem.plasmon.waves.free_space import Light, standing_wave
from qpcm_chem.plasmon.waves.mirror import Mirror
from qpcm_chem.plasmon.waves.moments import Radiation
from qpcm_chem.plasmon.waves.sky import incident_fields


class OneSite:
    """The `Radiators` of dipoles at a point. The mirror, if any, was made for that point."""

    def __init__(
        self, dipoles: Reals, site: Reals, radiation: Radiation, mirror: Mirror | None
    ) -> None:
        self._dipoles, self._site, self._mirror = dipoles, site, mirror
        self._fields = radiation.fields_at(site, smooth_only=not len(dipoles))
        self._mixed = mirror.mixed if mirror and len(dipoles) else None
        self._own = mirror.own if mirror and len(dipoles) else None
        self.sizes = np.linalg.norm(dipoles, axis=1)

    def with_patterns(self, k: Numbers) -> Complexes:
        if not len(self._dipoles):
            return np.empty((len(k), len(self._fields.missed), 0), dtype=complex)
        return self._fields(k) @ self._dipoles.T

    def among(self, k: Numbers, below: Reflector) -> Complexes:
        return 2j / 3 * k[:, None, None] ** 3 * (self._dipoles @ self._dipoles.T)

    def reflected_with_patterns(self, k: Numbers, below: Reflector) -> Complexes | None:
        return None if self._mixed is None else self._mixed(k, below) @ self._dipoles.T

    def reflected_among(self, k: Numbers, below: Reflector) -> Complexes | None:
        return None if self._own is None else self._dipoles @ self._own(k, below) @ self._dipoles.T

    def prepare(self, k: Numbers, below: Reflector) -> None:
        for reflection in filter(None, (self._mixed, self._own)):
            reflection.prepare(k, below)

    def in_dipole_waves(self, k: Numbers, centre: Reals) -> Numbers:
        return self._dipoles @ standing_wave(k, self._site - centre)

    def in_light(self, light: Light, k: Reals, below: Reflector) -> Complexes:
        plane = self._mirror.plane if self._mirror else None
        fields = incident_fields(plane, light, k, below, self._site[None])[:, 0]
        return self._dipoles @ fields.swapaxes(1, 2)

    def from_above(self, k: Reals, below: Reflector) -> Complexes:
        assert self._mirror is not None
        return self._mirror.sky.mean_waves(k, below, self._site, self._dipoles)
