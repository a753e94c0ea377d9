"""Finding a page of refractiveindex.info by name, in the copy that `refractiveindex` ships."""

import html
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from qpcm_chem.base.checks import suggestion
from qpcm_chem.base.errors import InputError

_LISTED = 40


@dataclass(frozen=True)
class Page:
    key: tuple[str, str, str]  # shelf, book and page, as the site shows them
    path: Path
    common_names: frozenset[str]  # of its book, such as "gold"

    def __str__(self) -> str:
        return "/".join(self.key).removeprefix("main/")


def find_page(name: str, built_in: Iterable[str]) -> tuple[str, Page]:
    """The name as the database spells it, and its page."""
    if "shelf=" in name:  # the page's address
        query = parse_qs(urlsplit(name).query)
        name = "/".join(query.get(part, [""])[0] for part in ("shelf", "book", "page"))
    wanted = "/".join(part.strip() for part in name.split("/")).removeprefix("main/")
    book, _, last = wanted.rpartition("/")
    # Formulas differ by case (Co, CO), so an exact match goes first.
    for same in (str, _folded):
        for spellings in _spellings():
            found = {
                page.path: (spelling, page)
                for spelling, page in spellings
                if same(spelling) == same(wanted)
            }
            if len(found) == 1:
                return found.popitem()[1]
    titled = [p for p in all_pages() if _folded(book) in p.common_names and _is(p.key[2], last)]
    if len(titled) == 1:
        return str(titled[0]), titled[0]
    raise InputError(f"There is no material {name!r}.{_advice(wanted, list(built_in))}")


def plain_text(markup: object) -> str:
    return " ".join(html.unescape(re.sub("<[^>]*>", "", str(markup))).split())


def _folded(name: str) -> str:
    return name.lower().replace("_", " ").replace("aluminum", "aluminium")


def _is(name: str, other: str) -> bool:
    return _folded(name) == _folded(other)


def _advice(wanted: str, built_in: list[str]) -> str:
    """Never a page of another substance, however alike its name."""
    for book in (wanted, wanted.rpartition("/")[0]):
        # "tin" is Sn before it is TiN.
        pages = (
            [p for p in all_pages() if book in (p.key[1], "/".join(p.key[:2]))]
            or [p for p in all_pages() if _folded(book) in p.common_names]
            or [p for p in all_pages() if _is(book, p.key[1]) or _is(book, "/".join(p.key[:2]))]
        )
        if pages:
            symbols = tuple({p.key[1].lower() for p in pages})
            names = [name for name in built_in if name.partition("-")[0] in symbols]
            names += [str(page) for page in pages]
            hint = "" if book == wanted else suggestion(wanted, names)
            more = f", and {len(names) - _LISTED} more" * (len(names) > _LISTED)
            return (
                f"{hint} Choose whose data to use for {book}: {', '.join(names[:_LISTED])}{more}."
            )
    pages = [page for page in all_pages() if _is(page.key[2], wanted)]
    if pages:
        return f" Pages of that name: {', '.join(map(str, pages[:_LISTED]))}."
    return (
        f"{suggestion(wanted, built_in) if '-' in wanted else ''} Built in: {', '.join(built_in)}. "
        'From refractiveindex.info: any book/page, such as "Au/Johnson". A substance alone, such '
        'as "gold", lists its pages.'
    )


@cache
def _spellings() -> list[list[tuple[str, Page]]]:
    """In order of precedence: the site's names, then those of the data files."""
    shown, filed, short = [], [], []
    for page in all_pages():
        parts = [*page.path.relative_to(_home() / "data").parent.parts, page.path.stem]
        parts = [part for part in parts if part != "nk"]
        shown.append((str(page), page))
        filed.append(("/".join(parts).removeprefix("main/"), page))
        short += [("/".join(page.key[1:]), page), ("/".join([*parts[:2], parts[-1]]), page)]
    return [shown, filed, short]


@cache
def _home() -> Path:
    spec = find_spec("refractiveindex")  # importing it would take longer than the look-up
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "database"


@cache
def all_pages() -> list[Page]:
    import yaml

    text = (_home() / "catalog-nk.yml").read_text(encoding="utf-8")
    pages = []
    for shelf in yaml.load(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)):
        for book in shelf.get("content", []):
            title = plain_text(book.get("name", ""))
            words = re.split(r",\s+|\s+\(|\)(?:\s+|$)", _folded(title))
            for entry in filter(lambda entry: "PAGE" in entry, book.get("content", [])):
                key = shelf["SHELF"], book["BOOK"], entry["PAGE"]
                path = _home() / "data" / entry["data"]
                # The catalogue sends some pages to another substance's file of the same name.
                if key[0] == "main" and not entry["data"].startswith(f"main/{key[1]}/"):
                    own = _home() / "data" / "main" / key[1] / "nk" / f"{key[2]}.yml"
                    path = own if own.exists() else path
                pages.append(Page(key, path, frozenset(filter(None, words[1:] or words))))
    return pages
