"""A molecule's band in words."""

from typing import Any

from qpcm_chem.base.units import DEBYE, EV_TIMES_NM


def band_lines(band: dict[str, Any]) -> list[str]:
    """Say where a band is from, where it absorbs and emits, and how strongly."""

    def photon(energy_ev: float) -> str:
        return f"{EV_TIMES_NM / energy_ev:.1f} nm ({energy_ev:.3f} eV)"

    count = sum(row["state"] == band["state"] for row in band["vibrations"])
    if band["range_nm"]:
        origin = "measured, from {:.0f} to {:.0f} nm".format(*band["range_nm"])
    else:
        parts = [
            f"{count} {'mode, which relaxes' if count == 1 else 'modes, which relax'} it by "
            f"{band['reorganization_ev']:.3f} eV"
        ]
        gaussian = (
            [f"a Gaussian of {band['broadening_ev']:.3g} eV"] if band["broadening_ev"] else []
        )
        origin = ", and ".join(parts * bool(count) + gaussian)
    dipole = band["dipole_au"]
    lines = [
        f"state {band['state']}: {origin}",
        *(band.get("read_as") or ()),  # which older results lack
        f"absorbs most at {photon(band['peak_ev'])}, with {band['peak_absorptivity']:.0f} "
        f"L/(mol cm); dipole {dipole:.3g} a.u. ({dipole / DEBYE:.3g} D)",
    ]
    if band["radiative_lifetime_ns"]:
        lines.append(
            f"emits most at {photon(band['fluorescence_peak_ev'])}, with a radiative lifetime of "
            f"{band['radiative_lifetime_ns']:.3g} ns"
        )
    return lines
