"""The rules of layout and style that ruff and the import contracts cannot check."""

import ast
import graphlib
import inspect
import re
from pathlib import Path

import grimp

import qpcm_chem.plasmon

PACKAGE = Path(qpcm_chem.__file__).parent


def test_no_modules_import_each_other():
    graph = grimp.build_graph("qpcm_chem", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_plasmon_exports_exactly_what_the_layers_above_use():
    used = {
        alias.name
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module == "qpcm_chem.plasmon"
        for alias in node.names
    }
    assert used == set(qpcm_chem.plasmon.__all__)


def public_functions():
    for name in qpcm_chem.__all__:
        found = getattr(qpcm_chem, name)
        members = inspect.getmembers(found) if inspect.isclass(found) else [(name, found)]
        yield from (
            member
            for own, member in members
            if own[0] != "_" and (inspect.isfunction(member) or inspect.ismethod(member))
        )


def test_help_explains_every_public_argument():
    unexplained = [
        f"{function.__qualname__}: {name}"
        for function in public_functions()
        for name in inspect.signature(function).parameters
        if name != "self" and not re.search(rf"`{name}\b", function.__doc__ or "")
    ]
    assert not unexplained
