"""Photon energies in words and in rows, with their wavelengths for a job in nm."""

from collections.abc import Iterator

from qpcm_chem.base.units import EV_TIMES_NM
from qpcm_chem.results.summary import Row, Summary


def photon_text(energy_ev: float, in_nm: bool) -> str:
    """Return words such as "1.858 eV", or for a job in nm, "667.3 nm (1.858 eV)"."""
    text = f"{energy_ev:.3f} eV"
    return f"{EV_TIMES_NM / energy_ev:.1f} nm ({text})" if in_nm else text


def span_text(low_ev: float, high_ev: float, in_nm: bool) -> str:
    if in_nm:
        return f"{EV_TIMES_NM / high_ev:.5g} to {EV_TIMES_NM / low_ev:.5g} nm"
    return f"{low_ev:.4g} to {high_ev:.4g} eV"


def peak_text(peak_ev: float | None, in_nm: bool) -> str:
    return "no peak in this range" if peak_ev is None else f"peak at {photon_text(peak_ev, in_nm)}"


def is_in_nm(summary: Summary) -> bool:
    return summary.get("spectrum_unit") == "nm"  # which older results lack


def with_wavelengths(rows: list[Row]) -> list[Row]:
    """Return these rows with a `wavelength_nm` before each `energy_ev`."""

    def cells(row: Row) -> Iterator[tuple[str, object]]:
        for name, value in row.items():
            if name == "energy_ev":
                yield "wavelength_nm", EV_TIMES_NM / value if value else None
            yield name, value

    return [dict(cells(row)) for row in rows]
