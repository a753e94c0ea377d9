"""The text that is printed of a sample's sizes, and of its measurement."""

from collections.abc import Mapping
from typing import Any


def sizes_text(sizes: Mapping[str, Any]) -> list[str]:
    """Describe a summary's `distribution`. Before a run it has no `solved` and no `error`."""
    pairs = zip(sizes["mean_size_nm"], sizes["deviation_nm"], strict=True)
    lengths = " by ".join(
        f"{mean:.3g} ± {float(f'{deviation:.2g}'):g}" for mean, deviation in pairs
    )
    source = "a normal spread"
    if sizes["columns"]:
        source = f"{sizes['count']} particles, from the column{'s' * (len(sizes['columns']) > 1)} "
        source += " and ".join(sizes["columns"])
        if units := sizes.get("units"):  # which older results lack
            source += f", in {' and '.join(units)}"
    lines = [f"{source}: {lengths} nm"]
    if "solved" in sizes:
        lines += [
            f"the spectra, rates and lines are their means, from {sizes['solved']} sizes and "
            f"within about {max(sizes['error'], 0.001):.1%}; the plasmons and shifts are the "
            "typical particle's"
        ]
    return lines


def measurement_text(fit: Mapping[str, Any]) -> list[str]:
    """Say how a summary's `measurement` was read, and how it differs from the result."""
    lines = [f"{fit['file']}, as {fit['quantity']}" + (", scaled" if fit["scaled"] else "")]
    if ends := fit.get("range_per_cm"):  # older results have neither this nor the next
        lines[0] += ", from {:.0f} to {:.0f} cm⁻¹".format(*ends)
    lines += [*filter(None, [fit.get("read_as")]), *_difference_text(fit)]
    if count := fit.get("particles_per_ml"):
        lines.append(f"{count:.3g} particles per mL, for the job's sizes")
        if share := fit["volume_fraction"]:
            lines[-1] += f"; the metal's volume fraction, {share:.3g}, depends far less on those"
    return lines


def _difference_text(fit: Mapping[str, Any]) -> list[str]:
    """Say how a summary's `measurement` differs from the result."""

    def line(name: str, unit: str, shown: str, digits: int) -> list[str]:
        if (apart := fit.get(f"{name}_difference_{unit}")) is None:
            return []
        ours, theirs = fit[f"{name}_{unit}"], fit[f"measured_{name}_{unit}"]
        return [
            f"{name} {ours:.{digits}f} {shown}, measured {theirs:.{digits}f} ({apart:+z.{digits}f})"
        ]

    peaks = (
        line("peak", "nm", "nm", 1)
        + line("peak", "ev", "eV", 3)
        + line("peak", "per_cm", "cm⁻¹", 0)
    )
    misfit = f"the curves differ by {fit['misfit']:.1%} of the measured peak, rms"
    return (["; ".join(peaks)] if peaks else []) + [
        "; ".join([*line("width", "mev", "meV", 0), misfit])
    ]
