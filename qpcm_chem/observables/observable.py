"""What every observable does. All but `compute` has a default that serves plain data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from qpcm_chem.report.photon_axis import PhotonAxis
from qpcm_chem.report.summary_text import labelled
from qpcm_chem.results.columns import as_text, from_rows, plain
from qpcm_chem.results.dataset import SPECTRUM, Dataset, Quantity
from qpcm_chem.results.record import Scanned, SpectrumRecord
from qpcm_chem.results.summary import Row, Summary
from qpcm_chem.simulation.experiment import Experiment
from qpcm_chem.simulation.rules import Rule
from qpcm_chem.simulation.simulation import Simulation

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


@dataclass(frozen=True)
class Observable:
    """A result that a job asks for with the table `name`, whose keys are the dataclass's fields."""

    name: ClassVar[str]  # of its table, its section of the summary, and its files
    quantities: ClassVar[Mapping[str, Quantity]] = {}  # by the name of a number or a column
    rules: ClassVar[tuple[Rule, ...]] = ()
    alternatives: ClassVar[tuple[str, ...]] = ()  # keys, of which a scanned one replaces the rest
    shared_keys: ClassVar[tuple[str, ...]] = ()  # that other tables have too, and that should agree
    captions: ClassVar[Mapping[str, str]] = {}  # of its figures in report.html, by their names
    further_files: ClassVar[tuple[str, ...]] = ()  # that a run or a scan may write
    measured_as: ClassVar[str | None] = None  # the quantity of a [measurement] that needs it
    is_main_result: ClassVar[bool] = False  # whether the spectrum merely comes along with it
    needs_raman_tensors: ClassVar[bool] = False

    def check(self, simulation: Simulation) -> None:
        """Refuse a simulation, or a key's value, before any long step."""
        simulation.require(self.name, self.rules)

    def compute(self, experiment: Experiment) -> Dataset:
        raise NotImplementedError

    def description(self) -> list[str]:
        """Return the lines of `qpcm check`."""
        keys = [f"{key} = {x}" for key, x in vars(self).items() if x is not None]
        return labelled(self.name.capitalize(), [", ".join(keys)])

    @classmethod
    def summary(cls, data: Dataset) -> Mapping[str, Any]:
        """Return its section of summary.json."""
        return cls.brief(data)

    @classmethod
    def brief(cls, data: Dataset) -> Row:
        """Return its section for one point of scan.json."""
        return {name: plain(x) for name, x in data.numbers.items()}

    @classmethod
    def text(cls, data: Dataset, summary: Summary) -> list[str]:
        """Return the lines that a run prints."""
        numbers = {cls.title(name): x for name, x in data.numbers.items() if isinstance(x, float)}
        return [
            "",
            cls.name.replace("_", " ").capitalize(),
            *(f"{k:36} {x:.4g}" for k, x in numbers.items()),
        ]

    @classmethod
    def methods(cls, data: Dataset, summary: Summary, cite: Callable[[str], str]) -> str:
        """Return its sentences for a paper. `cite` takes a reference, and gives its mark."""
        return ""

    @classmethod
    def figures(cls, data: Dataset, spectrum: SpectrumRecord) -> dict[str, "Figure"]:
        """Return a run's figures, by the names of their files. Each column gets a panel."""
        from qpcm_chem.report.panels import curves_figure

        axis, curves = PhotonAxis.of(spectrum), []
        for table, columns in data.tables.items():
            named = [(cls.title(name), x) for name, x in columns.items()]
            along = (axis.label, axis(spectrum.energies_ev)) if table == SPECTRUM else named.pop(0)
            curves += [(along, column) for column in named]
        return {cls.name: curves_figure(curves)} if curves else {}

    @classmethod
    def scan_figures(cls, scan: Scanned) -> dict[str, "Figure"]:
        """Return a scan's figures. Each number gets a panel against the scanned keys."""
        from qpcm_chem.report.panels import panels_figure

        numbers = [x.numbers if x else {} for x in scan.datasets(cls.name)]
        names = dict.fromkeys(k for row in numbers for k, x in row.items() if isinstance(x, float))
        panels = {cls.title(name): [row.get(name) for row in numbers] for name in names}
        return {cls.name: panels_figure(scan.values, panels)} if panels else {}

    @classmethod
    def comparison(cls, by_metal: Mapping[str, Dataset] | None) -> Row:
        """Return its fields of comparison.json. `by_metal` is None if the job lacks its table."""
        return {cls.name: by_metal and {metal: cls.brief(x) for metal, x in by_metal.items()}}

    @classmethod
    def comparison_text(cls, by_metal: Mapping[str, Dataset]) -> list[str]:
        table = from_rows([{"metal": metal} | cls.brief(x) for metal, x in by_metal.items()])
        return ["", as_text(table)]

    @classmethod
    def comparison_figures(
        cls, by_metal: Mapping[str, Dataset], spectrum: SpectrumRecord
    ) -> dict[str, "Figure"]:
        """Return any figures that show both metals together."""
        return {}

    @classmethod
    def title(cls, name: str) -> str:
        return cls.quantities[name].title if name in cls.quantities else name
