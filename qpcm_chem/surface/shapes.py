"""What to mesh: a built-in shape or a .geo script, checked and handed to Gmsh."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpcm_chem import checks, files
from qpcm_chem.checks import Array
from qpcm_chem.errors import CalculationError, InputError

Recipe = dict[str, Any]

SIZES = {
    "sphere": "one diameter",
    "ellipsoid": "three full axes, [x, y, z]",
    "rod": "[length, diameter], with the length the larger",
    "cube": "one edge, or three, [x, y, z]",
    "bipyramid": "[length, width]",
    "tip": "[length, base diameter]",
}
_ROUNDED = ("cube", "bipyramid", "tip")
_TIMEOUT_S = 600
# A .geo file is a program. These commands reach outside the geometry.
_FORBIDDEN = re.compile(
    r"\b(System|SystemCall|NonBlockingSystemCall|Include|Merge|MergeWithBoundingBox|Save|Print|"
    r"CreateDir|DeleteFile|RenameFile|OnelabRun|Exit|Sleep|Plugin|ExternalProcess|Solver|General)\b"
    r'|\)\s*>>?\s*("|Str|Sprintf|[A-Za-z_]\w*\s*;)'
)


def shape_recipe(
    name: str, size_nm: ArrayLike, rounding_nm: float | None, dimer_gap_nm: float | None
) -> Recipe:
    name = checks.choice("shape", name, SIZES)
    size = checks.real_array("size_nm", size_nm, (-1,)).tolist()
    if len(size) == 1 and name in ("sphere", "cube"):
        size *= 3
    elif len(size) == 2 and name in ("rod", "bipyramid", "tip"):
        size.append(size[1])
    if (
        len(size) != 3
        or (name == "sphere" and len(set(size)) > 1)
        or (name in ("rod", "bipyramid", "tip") and size[1] != size[2])
        or (name == "rod" and size[0] <= size[1] * 1.001)
    ):
        raise InputError(f"size_nm of a {name} must be {SIZES[name]}.")
    for length in size:
        checks.number("size_nm", length, max(1e-2, max(size) / 200), 1e5)
    if name in _ROUNDED:
        default = min(size) / 8
        rounding_nm = default if rounding_nm is None else rounding_nm
        checks.number("rounding_nm", rounding_nm, min(size) / 200, min(size) / 3)
    elif rounding_nm is not None:
        raise InputError(f"rounding_nm applies to a {', '.join(_ROUNDED)}; remove it for a {name}.")
    if dimer_gap_nm is not None:
        checks.number("dimer_gap_nm", dimer_gap_nm, min(size) / 1000, 1e5)
    return {"shape": name, "size": size, "rounding": rounding_nm, "dimer_gap": dimer_gap_nm}


def script_recipe(path: Path) -> Recipe:
    script = files.read_text(path)
    code = re.sub(
        r'"[^"]*"|\'[^\']*\'|//[^\n]*|/\*.*?\*/',
        lambda found: '""' * (found[0][0] in "\"'") + " " + "\n" * found[0].count("\n"),
        script,
        flags=re.DOTALL,
    )
    if found := _FORBIDDEN.search(code):
        line = code.count("\n", 0, found.start()) + 1
        raise InputError(
            f"line {line}: {found[1] or 'writing to a file'} is not allowed in a .geo file, which "
            "may only describe geometry. Remove it, or run Gmsh yourself and give the .msh file."
        )
    return {"script": script + "\n"}


def generate(recipe: Recipe, refinement: float, near: Array | None) -> tuple[Array, Array]:
    """Nodes, in the recipe's own unit, and second-order triangles."""
    request: Recipe = recipe | {
        "refinement": checks.number("refinement", refinement, 0.25, 50),
        "near": [] if near is None else near.tolist(),
        "max_tesserae": checks.MAX_TESSERAE,
    }
    # Gmsh is one global session that takes over SIGINT and may abort, so it gets a process of
    # its own. That also makes meshing safe in threads and beside the user's own Gmsh session.
    command = [sys.executable, "-P", "-m", "qpcm_chem.surface.gmsh_worker"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "request.json").write_text(json.dumps(request))
        try:
            done = subprocess.run(
                [*command, folder], stdin=subprocess.DEVNULL, capture_output=True,
                timeout=_TIMEOUT_S, check=False,
            )  # fmt: skip
        except subprocess.TimeoutExpired:
            raise CalculationError(
                "Gmsh did not finish in ten minutes. Lower refinement."
            ) from None
        if (refusal := Path(folder, "refusal.txt")).exists():
            raise InputError(refusal.read_text(encoding="utf-8"))
        if not (output := Path(folder, "mesh.npz")).exists():
            last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise CalculationError(f"Gmsh stopped with no mesh ({last_words or done.returncode}).")
        with np.load(output) as mesh:
            return mesh["nodes"], mesh["cells"]
