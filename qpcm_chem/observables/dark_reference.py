"""The warning for an enhancement over a reference that the light hardly excites."""

from qpcm_chem.base.notices import warn

DARK_REFERENCE = 0.1  # of a random molecule's signal, as within 10° of a right angle to the field


def warn_of_dark_reference(reference: str, share: float, instead: str) -> None:
    """Warn of enhancements over a `reference` that has this share of a random molecule's signal."""
    warn(
        "dark_reference",
        "{reference} is almost dark in this orientation and light, with {percent:.2g} % of the "
        "signal of a free one at random. Enhancements over it are inflated by that, and change "
        "steeply with the angle. Read {_instead} instead.",
        reference=reference,
        percent=100 * share,
        _instead=instead,
    )
