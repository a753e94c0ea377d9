"""The papers behind a level of theory."""

from contextlib import suppress


def functional_references(method: str) -> list[str]:
    """Return those that Libxc names for a functional. CIS has none."""
    if method.lower() != "cis":
        from pyscf.dft import libxc

        with suppress(KeyError, ValueError, NotImplementedError):  # a name that only we know
            return [
                " ".join(x.split()).rstrip(".").replace(".,", ",")
                for x in libxc.xc_reference(method)
            ]
    return []
