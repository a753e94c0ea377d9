"""report.html: one file with a study's figures, tables, warnings and methods."""

from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from qpcm_chem.results.columns import PrintedTable


class Picture(NamedTuple):
    name: str
    caption: str
    png: bytes

    @property
    def address(self) -> str:
        return f"data:image/png;base64,{b64encode(self.png).decode()}"


class Section(NamedTuple):
    title: str
    facts: list[tuple[str, str]]  # each a label, which may be empty, and its text
    table: list[list[str]]
    notes: list[str]


@dataclass(frozen=True)
class Page:
    title: str
    warnings: Sequence[str]
    pictures: Sequence[Picture]
    lines: Sequence[str]  # as they are printed
    methods: str
    references: Sequence[str]
    command: str
    job: str
    versions: Mapping[str, str]

    @property
    def sections(self) -> Iterator[Section]:
        """The printed paragraphs. A label is parted from its text by two spaces or more."""
        for lines in (list(group) for is_text, group in groupby(self.lines, bool) if is_text):
            title = lines.pop(0) if lines[1:] and "  " not in lines[0] else ""
            end = next((n for n, x in enumerate(lines) if isinstance(x, PrintedTable)), len(lines))
            parts = (x.partition("  ") if "  " in x else ("", "", x) for x in lines[:end])
            cells = [row for x in lines if isinstance(x, PrintedTable) for row in x.cells]
            yield Section(title, [(a, b.strip()) for a, _, b in parts], cells, lines[end + 1 :])

    def write(self, path: Path) -> None:
        from jinja2 import Environment, StrictUndefined

        template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
        pages = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
        path.write_text(pages.from_string(template).render(page=self), "utf-8", "replace")
