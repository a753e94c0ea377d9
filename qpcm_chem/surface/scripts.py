"""A .geo script or a CAD file, with the files that it names, made ready for Gmsh.

A .geo file is a program. Gmsh gets a copy that only describes geometry: what would save or show
the mesh is blanked, and what else reaches outside is refused.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from qpcm_chem.base import files
from qpcm_chem.base.checks import MAX_MESH_BYTES
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.base.notices import warn
from qpcm_chem.surface.meshing.process import Request

CAD_ENDINGS = (".step", ".stp", ".brep")

# Gmsh would run a file with any other ending as a script.
_MERGED = (*CAD_ENDINGS, ".iges", ".igs", ".stl")
_MOST_FILES = 100
_TEXT = re.compile(r'"[^"]*"|\'[^\']*\'|//[^\n]*|/\*.*?\*/', re.DOTALL)
_NEEDLESS = re.compile(
    r"(?<![\w.])(Mesh\s+\d|RefineMesh|RecombineMesh|Coherence\s+Mesh|Draw"
    r"|(Save|OptimizeMesh|SetOrder|Print\s|(General|Print)\.)[^;]*)\s*;|\bExit\s*;(?=\s*\Z)"
)
_STRUCTURE = re.compile(r"(?<![\w.])(Transfinite|Recombine|Layers|QuadTri\w*)\b[^;]*;")
_NAMED_FILE = re.compile(
    r"\b(Include|Merge|ShapeFromFile\s*\()\s*(StrCat\s*\(\s*CurrentDir\w*\s*,\s*)?(\"_*\")"
    r"(?(2)\s*\))(?=\s*[;)])"
)
_FORBIDDEN = re.compile(
    r"\b(System|SystemCall|NonBlockingSystemCall|MergeWithBoundingBox|Save|Print|CreateDir|"
    r"DeleteFile|RenameFile|OnelabRun|Exit|Sleep|Plugin|ExternalProcess|Solver|General)\b"
    r"|\bPrintf\b[^;]*\)\s*>>?[^;()]*(;|Str|Sprintf)"
)
_STEP_UNIT = re.compile(r"SI_UNIT\s*\(\s*(\$|\.\w+\.)\s*,\s*\.METRE\.\s*\)")
_STEP_CONVERSION = re.compile(
    r"(LENGTH_MEASURE_WITH_UNIT\s*\(\s*LENGTH_MEASURE\s*\()[^)]*"
)  # inches


@dataclass
class _Script:
    unstructured: bool = False
    copies: dict[str, tuple[str, str]] = field(default_factory=dict)  # name: original's, and text
    paths: list[Path] = field(default_factory=list)
    code: str = ""  # all of it, without strings and comments


def is_model(path: files.PathLike) -> bool:
    """Tell whether the file is meshed here, and so can be refined."""
    return files.as_path(path).suffix.lower() in (".geo", *CAD_ENDINGS)


def files_read(path: Path) -> list[Path]:
    """Return a model's file, and the files that it names."""
    return _prepared(path).paths if path.suffix.lower() == ".geo" else [path]


def model_request(path: Path, unit: str) -> Request:
    script = _prepared(path) if path.suffix.lower() == ".geo" else _imported(path, unit)
    return {
        "task": "model",
        "subject": "Scripts and CAD files",
        "files": script.copies,
        "unit": unit,
        "unstructured": _STRUCTURE.search(script.code)
        and _prepared(path, unstructured=True).copies,
        "halvings": min(len(re.findall(r"\bRefineMesh\b", script.code)), 10),
    }


def _imported(path: Path, unit: str) -> _Script:
    """Return a script that imports a CAD file, with a copy of the file.

    The numbers in a CAD file are in the job's unit, as those in a mesh file are.
    """
    text, name = files.decode(files.read_bytes(path, MAX_MESH_BYTES)), "model" + path.suffix.lower()
    declared = {".MICRO.": "um", ".NANO.": "nm"}
    if (found := _STEP_UNIT.search(text)) and declared.get(found[1], unit) != unit:
        warn(
            "mesh_unit",
            f'{path.name} says that it is in {declared[found[1]]}, but unit = "{unit}" is used.',
        )
    # OpenCASCADE turns STEP into millimetres. It sees no detail under 1e-7, so metres are enlarged.
    prefix, options = ".MILLI.", ""
    if unit == "m" and found:
        prefix, options = ".KILO.", 'Geometry.OCCTargetUnit = "UM"; Mesh.ScalingFactor = 1e-9;'
    main = f'SetFactory("OpenCASCADE"); {options} Merge "{name}";\n'
    text = _STEP_UNIT.sub(f"SI_UNIT({prefix},.METRE.)", text)
    text = _STEP_CONVERSION.sub(r"\g<1>1.", text)
    return _Script(copies={"script-0.geo": (path.name, main), name: (path.name, text)})


def _prepared(path: Path, *, unstructured: bool = False) -> _Script:
    script = _Script(unstructured)
    _add(script, path, ())
    return script


def _add(script: _Script, path: Path, including: tuple[Path, ...]) -> str:
    """Add a copy of a script, with every line in its place, and return the copy's name."""
    if path.resolve() in including or len(script.paths) > _MOST_FILES:
        raise InputError(f"it includes itself, or more than {_MOST_FILES} files.")
    name = f"script-{len(script.copies)}.geo"
    script.copies[name] = "", ""
    script.paths.append(path)
    text = files.read_text(path)
    code = _TEXT.sub(_masked, text)
    script.code += code
    edits = [(found, _blank(found[0])) for found in _NEEDLESS.finditer(code)]
    if script.unstructured:
        edits += [(found, _blank(found[0])) for found in _STRUCTURE.finditer(code)]
    code = _NEEDLESS.sub(lambda found: _blank(found[0]), code)
    for found in _NAMED_FILE.finditer(code):
        with blaming(_line(code, found)):
            named = files.locate(text[found.start(3) + 1 : found.end(3) - 1], folder=path.parent)
            target = _target(script, named, found[1], (*including, path.resolve()))
        edits.append((found, f'{found[1]} "{target}"' + "\n" * found[0].count("\n")))
    _refuse_the_rest(_NAMED_FILE.sub(lambda found: _blank(found[0]), code))
    for found, new in sorted(edits, key=lambda edit: -edit[0].start()):
        text = text[: found.start()] + new + text[found.end() :]
    script.copies[name] = path.name, text + "\n"
    return name


def _target(script: _Script, path: Path, command: str, including: tuple[Path, ...]) -> str:
    if command == "Include" or (command == "Merge" and path.suffix.lower() == ".geo"):
        with blaming(path.name):
            return _add(script, path, including)
    if path.suffix.lower() not in _MERGED or '"' in str(path.absolute()):
        raise InputError(f"a script may read {', '.join(_MERGED)} and .geo files, not {path.name}.")
    script.paths.append(path)
    return str(path.absolute())


def _refuse_the_rest(code: str) -> None:
    if found := re.search(r"\b(Include|Merge)\b", code):
        raise InputError(f"{_line(code, found)}: {found[1]} needs a file's name in plain quotes.")
    if found := _FORBIDDEN.search(code):
        raise InputError(
            f"{_line(code, found)}: {found[1] or 'writing to a file'} is not allowed in a .geo "
            "file, which may only describe geometry. Remove it, or run Gmsh yourself and give the "
            ".msh file."
        )


def _masked(found: re.Match[str]) -> str:
    """Return a comment as blanks, or a string as underscores, of the same length."""
    if found[0][0] == "/":
        return _blank(found[0])
    return '"' + re.sub(".", "_", found[0][1:-1]) + '"'


def _blank(text: str) -> str:
    return re.sub(".", " ", text)


def _line(code: str, found: re.Match[str]) -> str:
    return f"line {code.count(chr(10), 0, found.start()) + 1}"
