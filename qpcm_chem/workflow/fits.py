"""The pole fits of a job's materials, over its spectrum and the optical range."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from qpcm_chem.api.handle import unwrap
from qpcm_chem.api.material import MAX_POLES, Material, fit_settings, substance_of
from qpcm_chem.base.errors import blaming
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.material.fits import Fit, searching_ahead
from qpcm_chem.plasmon import Structure
from qpcm_chem.simulation.plan import Plan, needs_fit, takes_constant
from qpcm_chem.workflow.structures import JobMaterial


@dataclass(frozen=True, eq=False)
class JobFits:
    job_name: str
    materials: list[JobMaterial]
    window_ev: tuple[float, float]  # the spectrum's ends
    cache: bool

    def in_plan(self, plan: Plan) -> Plan:
        """Return the plan with these fits in the place of the usual ones."""
        substances = tuple(
            replace(x, find_fit=partial(self.fit, x.origin)) if needs_fit(x.data) else x
            for x in plan.substances
        )
        return replace(plan, substances=substances, window_ev=self.window_ev)

    def fit(self, material: Material) -> Fit:
        """Return a table's or a formula's poles, and raise that fit's warnings."""
        with self._blaming(material):
            return substance_of(material.fit(**self._keys(material), cache=self.cache)).find_fit()

    def needed(self, structure: Structure) -> list[Material]:
        """Return the materials that have no poles, and for which no constant serves."""
        return [
            x
            for x in dict.fromkeys(x.material for x in self.materials)
            if needs_fit(unwrap(x))
            and (structure.is_one_metal or not takes_constant(unwrap(x), self.window_ev))
        ]

    def settings(self, material: Material) -> tuple[tuple[float, float], float, int]:
        """Check the keys of a fit, and return its range, aim and most poles."""
        with self._blaming(material), collect_warnings():  # `fit` raises them
            return fit_settings(unwrap(material), **self._keys(material))

    @contextmanager
    def searching(self, structure: Structure) -> Iterator[None]:
        """Search for the poles of every fit on other cores, beside the steps in the block."""
        with ExitStack() as searches:
            for x in self.needed(structure):
                searches.enter_context(
                    searching_ahead(unwrap(x), *self.settings(x), cache=self.cache)
                )
            yield

    def _keys(self, material: Material) -> dict[str, Any]:
        keys = next(x.keys for x in self.materials if x.material is material)
        ends = [*self.window_ev, *unwrap(material).optical_range_ev]
        return {
            "range_ev": keys.range_ev or (min(ends), max(ends)),
            "tolerance": keys.fit_tolerance,
            "max_poles": MAX_POLES if keys.max_poles is None else keys.max_poles,
        }

    def _blaming(self, material: Material) -> AbstractContextManager[None]:
        table = next(x.table for x in self.materials if x.material is material)
        return blaming(f"{self.job_name}: [{table}]")
