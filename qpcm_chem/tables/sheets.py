"""A file's lines of text, whether it is text, JCAMP-DX or a workbook."""

import io
import re
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

from qpcm_chem.base import files
from qpcm_chem.base.errors import InputError

Line = tuple[int, str]  # with its number from 1

_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how a zip file and an older Office file start
_VENDORS = {
    "Shimadzu's or Galactic's": "spc", "Agilent's": "dsw bsw csw fbsw sd kd", "JASCO's": "jws jwb",
    "PerkinElmer's": "sp", "Thermo's": "spa spg", "Renishaw's": "wdf wxd", "Andor's": "sif",
    "Horiba's": "l6s l6m ngs ngc", "Princeton Instruments'": "spe", "Bruker's": "0 1 2",
    "WITec's": "wip wid", "Ocean Optics'": "procspec",
    "Avantes's": "raw8 abs8 rfl8 irr8 roh abs trm",
    "Hitachi's": "uds fds", "Edinburgh Instruments'": "fs fl", "Origin's": "opj opju ogw",
    "MATLAB's": "mat", "Gatan's": "dm3 dm4",
}  # fmt: skip


class Sheet(NamedTuple):
    """The lines that are not blank. A workbook's have tabs between their cells."""

    name: str
    lines: list[Line]


def read_sheets(path: Path) -> list[Sheet]:
    data, ending = files.read_bytes(path), path.suffix.lower()[1:]
    vendor = next((name for name, endings in _VENDORS.items() if ending in endings.split()), None)
    if vendor is None and data.startswith(_WORKBOOKS):
        return _workbook(data)
    try:
        text = files.decode(data, may_be_padded=True)
    except InputError:
        if vendor is None:
            raise
        text = ""
    if vendor is not None and not re.search(r"[0-9][-.,;*\s]+[0-9]", text):
        raise InputError(
            f"this is {vendor} binary .{ending} format, which is not read. Export it as text or "
            "CSV from the program that wrote it."
        )
    if re.search(r"(?im)^##(jcamp|xydata|xypoints)[^=\n]*=", text):
        return _jcamp(text)
    return [_sheet("", text.split("\n"))]


def _sheet(name: str, texts: list[str]) -> Sheet:
    return Sheet(name, [(n, x) for n, x in enumerate(texts, 1) if x.strip(' \t,;|"')])


def _workbook(data: bytes) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    def line(cells: list[Any]) -> str:
        texts = (f"{x:.15g}" if isinstance(x, float) else str(x) for x in cells)
        return "\t".join(" ".join(x.split()) for x in texts)

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        rows = {x: book.get_sheet_by_name(x).to_python(False) for x in book.sheet_names}
    except CalamineError:
        raise InputError("this is no text, and no workbook that opens. Export it as CSV.") from None
    return [_sheet(name, list(map(line, cells))) for name, cells in rows.items()]


def _jcamp(text: str) -> list[Sheet]:
    """Return a sheet for each spectrum, whose two columns are headed by their units."""
    import jcamp

    if re.search(r"(?m)^##FIRSTX= *\d+,\d", text):  # as Ocean Optics writes in some locales
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    lines = [x.partition("$$")[0].strip() for x in text.split("\n")]
    lines = [x.replace(" ", "") if x.upper().startswith("##XY") else x for x in lines]
    try:
        with redirect_stdout(io.StringIO()) as complaints:
            whole = jcamp.read(lines)
    except Exception as error:  # the library raises Exception itself
        raise InputError(f"its JCAMP-DX data cannot be read ({error!r}). Export CSV.") from None
    sheets = []
    for block in whole.get("children", [whole]):
        x, y = block["x"].tolist(), block["y"].tolist()
        if "Y-Check" in complaints.getvalue() or {len(x), block.get("npoints", len(x))} != {len(y)}:
            raise InputError("its JCAMP-DX data fail their own checks. Export it again, or as CSV.")
        heading = f"{block.get('xunits', 'x')}\t{block.get('yunits', 'y')}"
        rows = map("{:.12g}\t{:.12g}".format, x, y)
        sheets.append(_sheet(str(block.get("title", "")), [heading, *rows]))
    return sheets
