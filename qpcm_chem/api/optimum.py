"""A finished search."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qpcm_chem.api.result import Result
from qpcm_chem.api.table import Table
from qpcm_chem.report.optimum_text import optimum_lines
from qpcm_chem.results.columns import from_rows

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """What `optimize_job` returns: the fields of optimum.json, and the best job's own run.

    `summary` has those fields. `result` is the run, whose `summary["job"]` is the best job.
    """

    summary: dict[str, Any]
    result: Result

    @property
    def values(self) -> dict[str, float]:
        """The best value of each varied key, by its dotted name."""
        return dict(self.summary["values"])

    @property
    def intervals(self) -> dict[str, list[float]]:
        """Each key's `[low, high]`, between which the job can be as good as the best."""
        return dict(self.summary["intervals"])

    @property
    def undetermined(self) -> list[str]:
        """The keys whose interval reaches a bound."""
        return list(self.summary["undetermined"])

    @property
    def tables(self) -> dict[str, Table]:
        """The tables of profiles.csv and, for a fit, of fitted.csv."""
        rows = [
            {
                "key": key,
                "value": value,
                self.summary["goal"] or "misfit": np.nan if x is None else x,
            }
            for key, profile in self.summary["profiles"].items()
            for value, x in zip(profile["value"], profile["best"], strict=True)
        ]
        fitted = {"fitted": Table(x)} if (x := self.summary.get("fitted")) else {}
        return {"profiles": Table(from_rows(rows))} | fitted

    def figures(self) -> dict[str, Figure]:
        """Return the matplotlib figures of optimum.png and, for a fit, of fitted.png."""
        from qpcm_chem.report.optimum_plots import fitted_figure, profiles_figure

        figures = {"optimum": profiles_figure(self.summary)}
        if fitted := self.summary.get("fitted"):
            figures["fitted"] = fitted_figure(fitted, self.result.summary["measurement"] or {})
        return figures

    def __repr__(self) -> str:
        return "\n".join(optimum_lines(self.summary))
