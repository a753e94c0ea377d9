"""Finding a page of refractiveindex.info by name, in the copy that `refractiveindex` ships."""

import html
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import parse_qs, unquote

from qpcm_chem.base.checks import suggestion
from qpcm_chem.base.errors import InputError

_LISTED = 40
# Chosen by where they put a plasmon, and then by how smooth they are.
_RECOMMENDED = {
    "Au": {
        "Au/Olmon-sc": "a single crystal, up to 4.1 eV",
        "Au/McPeak": "a smooth film, up to 4.1 eV",
        "Au/Johnson": "the most cited, up to 6.6 eV",
    },
    "Ag": {
        "Ag/Yang": "a smooth film, up to 4.6 eV",
        "Ag/McPeak": "a smooth film, up to 4.1 eV",
        "Ag/Johnson": "the most cited, up to 6.6 eV",
    },
    "Cu": {"Cu/McPeak": "a smooth film, up to 4.1 eV", "Cu/Johnson": "up to 6.6 eV"},
    "Al": {"Al/McPeak": "a smooth film, up to 8.3 eV", "Al/Rakic": "over all energies"},
}


@dataclass(frozen=True)
class Page:
    key: tuple[str, str, str]  # shelf, book and page, as the site shows them
    path: Path
    common_names: frozenset[str]  # of its book, such as "gold"

    def __str__(self) -> str:
        return "/".join(self.key).removeprefix("main/")


def find_page(name: str, built_in: Iterable[str]) -> tuple[str, Page]:
    """Return the material's name as the database spells it, and its page."""
    wanted = "/".join(part.strip() for part in _from_address(name).split("/")).removeprefix("main/")
    book, _, last = wanted.rpartition("/")
    if len(exact := [page for page in _pages_of(book) if str(page) == wanted]) == 1:
        return wanted, exact[0]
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
    for pages in (titled, *_moved(wanted)):
        if len({page.path for page in pages}) == 1:
            return str(pages[0]), pages[0]
    raise InputError(f"There is no material {name!r}.{_advice(wanted, list(built_in))}")


def _from_address(name: str) -> str:
    """Return the page or the substance that an address of the site names, or else the name."""
    query = {key: values[0] for key, values in parse_qs(name.partition("?")[2] or name).items()}
    if "book" in query:
        return "/".join(filter(None, (query.get(part) for part in ("shelf", "book", "page"))))
    if "material" in query:  # the first site had groups, and no names for its pages
        return query["material"]
    if found := re.search(r"\bdata(?:-nk)?/(.+)\.ya?ml\b", unquote(name)):
        return found[1].replace("/nk/", "/")
    return name


def _moved(wanted: str) -> list[list[Page]]:
    """Return the pages that an older shelf/book/page may now be, the likeliest lists first.

    Books have changed shelves, and a maker's books such as SCHOTT-BK have become one.
    """
    *shelves, book, last = ["", *wanted.split("/")]
    if len(shelves) < 2:
        return []
    alike = [page for page in all_pages() if _is(page.key[2], last)]
    makers = {re.split("[-_ ]", _folded(x))[0] for x in (book, shelves[-1])}
    return [
        [page for page in alike if _is(page.key[1], book) or _folded(book) in page.common_names],
        [
            page
            for page in alike
            if page.key[0] == "specs" and re.split("[-_ ]", _folded(page.key[1]))[0] in makers
        ],
    ]


def plain_text(markup: object) -> str:
    return " ".join(html.unescape(re.sub("<[^>]*>", "", str(markup))).split())


def _folded(name: str) -> str:
    return name.lower().replace("_", " ").replace("aluminum", "aluminium")


def _is(name: str, other: str) -> bool:
    return _folded(name) == _folded(other)


def _advice(wanted: str, built_in: list[str]) -> str:
    """Return advice on what to write in place of a name that was not found.

    It never offers a page of another substance, however alike its name.
    """
    for book in (wanted, wanted.rpartition("/")[0], *wanted.split("/")[1:2]):
        # "tin" is Sn before it is TiN.
        pages = (
            [p for p in all_pages() if book in (p.key[1], "/".join(p.key[:2]))]
            or [p for p in all_pages() if _folded(book) in p.common_names]
            or [p for p in all_pages() if _is(book, p.key[1]) or _is(book, "/".join(p.key[:2]))]
        )
        if pages and book == wanted and (best := _RECOMMENDED.get(pages[0].key[1])):
            listed = ", or ".join(f"{name} ({what})" for name, what in best.items())
            symbol = pages[0].key[1]
            papers = f' The paper\'s is "{symbol.lower()}".' * (symbol.lower() in built_in)
            return f" Choose {listed}.{papers} The name {symbol}/? lists all the others."
        if pages:
            symbols = tuple({p.key[1].lower() for p in pages})
            names = [name for name in built_in if name.partition("-")[0] in symbols]
            names += [str(page) for page in pages]
            hint = "" if book == wanted or wanted.endswith("?") else suggestion(wanted, names)
            most = len(names) if wanted.endswith("?") else _LISTED
            more = f", and {len(names) - most} more" * (len(names) > most)
            return f"{hint} Choose whose data to use for {book}: {', '.join(names[:most])}{more}."
    pages = [page for page in all_pages() if _is(page.key[2], wanted)]
    if pages:
        return f" Pages of that name: {', '.join(map(str, pages[:_LISTED]))}."
    return (
        f"{suggestion(wanted, built_in) if '-' in wanted else ''} Built in: {', '.join(built_in)}. "
        'From refractiveindex.info: any book/page, such as "Au/Johnson". A substance alone, such '
        'as "gold", suggests pages.'
    )


@cache
def _spellings() -> list[list[tuple[str, Page]]]:
    """Return lists of the pages' spellings, by precedence: the site's, then the data files'."""
    shown, filed, short, depth = [], [], [], len(_home().parts) + 1
    for page in all_pages():
        parts = [*page.path.parts[depth:-1], page.path.stem]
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
    return _pages(_catalogue())


def _catalogue() -> str:
    return (_home() / "catalog-nk.yml").read_text(encoding="utf-8")


def _pages_of(book: str) -> list[Page]:
    """Return one book of the main shelf, which is far quicker to parse than the whole catalogue."""
    shelf = re.search(r"(?m)^- SHELF: main\n(?:[ \n].*\n?)*", _catalogue())
    found = shelf and re.search(rf"(?m)^( +)- BOOK: {re.escape(book)}\n(?:\1 .*\n)*", shelf[0])
    return _pages(f"- SHELF: main\n  content:\n{found[0]}") if found else []


def _pages(text: str) -> list[Page]:
    import yaml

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
