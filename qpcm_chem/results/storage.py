"""result.h5: the spectrum's arrays, the summary, and each section's tables."""

from typing import Any, cast

from qpcm_chem.base.archive import read_archive, write_archive
from qpcm_chem.base.arrays import Column
from qpcm_chem.base.files import PathLike
from qpcm_chem.results.columns import from_rows
from qpcm_chem.results.record import (
    ResultRecord,
    SpectrumRecord,
    arrays_of,
    into_substrate,
    tables_of,
)
from qpcm_chem.results.summary import Summary, section

# Each version only adds. From 7 on, a column is stored as section/table/place/name.
FORMAT_VERSION = 8
_KIND = "result"


def save_result(path: PathLike, result: ResultRecord) -> None:
    arrays = arrays_of(result.spectrum)
    for owner, tables in tables_of(result).items():
        for table, columns in tables.items():
            for place, (name, column) in enumerate(columns.items()):
                arrays[f"{owner}/{table}/{place}/{name}"] = column
    write_archive(path, _KIND, FORMAT_VERSION, dict(result.summary), arrays)


def load_result(path: PathLike) -> ResultRecord:
    header, arrays = read_archive(path, _KIND, FORMAT_VERSION)
    summary = cast(Summary, header)
    tables: dict[str, dict[str, dict[str, Column]]] = {}
    for parts in sorted((x.split("/") for x in arrays if "/" in x), key=lambda x: int(x[-2])):
        # Version 6 has the measurement alone, as measurement/place/name.
        table = tables.setdefault(parts[0], {}).setdefault(parts[-3], {})
        table[parts[-1]] = arrays.pop("/".join(parts))
    if (raman := section(summary, "raman")) and "raman" not in tables:  # before version 7
        tables["raman"] = {"raman": dict(from_rows(raman["lines"]))}
    whole, bare = (arrays.get(f"{name}cross_sections_nm2") for name in ("", "particle_"))
    if summary.get("substrate") and whole is not None and bare is not None:  # before version 4
        arrays.setdefault("into_substrate_nm2", into_substrate(whole, bare))
    fields: dict[str, Any] = arrays
    return ResultRecord(SpectrumRecord(**fields), summary, tables)
