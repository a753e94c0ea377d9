"""The names and signatures that released programs rely on. Add to the list; change nothing."""

import dataclasses
import inspect
from pathlib import Path

import typer

import qpcm_chem
from qpcm_chem.cli import app
from qpcm_chem.workflow.job import known_keys

ROOT = Path(__file__).parents[1]


def signature(function):
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and not p.name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def public_objects():
    for name in qpcm_chem.__all__:
        found = getattr(qpcm_chem, name)
        if name != "__version__":
            yield name, found
        if inspect.isclass(found):
            for member in sorted(vars(found)):
                if not member.startswith("_"):
                    yield f"{name}.{member}", getattr(found, member)


def surface():
    for name, found in public_objects():
        if dataclasses.is_dataclass(found):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(found))
        elif callable(found) and not (inspect.isclass(found) and issubclass(found, Exception)):
            yield name + signature(found)
        else:
            yield name
    yield from (f"job {key}" for key in known_keys())
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"qpcm {name} {' '.join(parameter.opts)}" for parameter in command.params)


def test_names_signatures_keys_and_flags_are_the_pinned_ones():
    assert list(surface()) == (ROOT / "tests/data/public-surface.txt").read_text().splitlines()


def test_everything_public_has_a_docstring_and_is_in_the_manual():
    api, jobs = (
        (ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("api.md", "jobs.md")
    )
    for name, found in public_objects():
        assert inspect.getdoc(found), name
        assert name.rpartition(".")[2] in api, name
    for key in known_keys():
        assert key.rpartition(".")[2] in jobs, key
