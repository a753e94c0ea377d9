"""Running Gmsh in a process of its own.

Gmsh is one global session that takes over SIGINT and may abort. Its own process also makes
meshing safe in threads, and beside the user's own Gmsh session.
"""

import json
import tempfile
from pathlib import Path
from subprocess import DEVNULL, PIPE, TimeoutExpired
from typing import Any

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import CalculationError, InputError
from qpcm_chem.base.processes import last_line, start_module
from qpcm_chem.surface.cells import Block, Region

Request = dict[str, Any]

_TIMEOUT_S = 600


def run_gmsh(request: Request) -> tuple[Reals, list[Block]]:
    """Run a request in Gmsh's process, and return the nodes and the blocks of cells.

    The request's `task` is "shape", "model" or "read". Its `subject` names what needs Gmsh, in the
    plural.
    """
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "request.json").write_text(json.dumps(request))
        streams = {"stdin": DEVNULL, "stdout": DEVNULL, "stderr": PIPE}
        with start_module("qpcm_chem.surface.meshing.worker", folder, **streams) as process:
            try:
                complaint = last_line(process.communicate(timeout=_TIMEOUT_S)[1])
            except TimeoutExpired:
                raise CalculationError(
                    "Gmsh did not finish in ten minutes. Lower refinement."
                ) from None
            finally:
                process.kill()
        if (refusal := Path(folder, "refusal.txt")).exists():
            raise InputError(refusal.read_text(encoding="utf-8"))
        if not (output := Path(folder, "mesh.npz")).exists():
            if request["task"] == "read":
                raise InputError("Gmsh cannot read it, so it is damaged. Export it again.")
            raise CalculationError(
                f"Gmsh stopped with no mesh (status {process.returncode}). "
                + (f"Its process said: {complaint}" if complaint else "Check the geometry in Gmsh.")
            )
        with np.load(output) as mesh:
            return mesh["nodes"], [
                Block(kind, mesh[f"arr_{index}"], tuple(Region(*region) for region in regions))
                for index, (kind, regions) in enumerate(json.loads(str(mesh["blocks"])))
            ]


def save_cells(folder: Path, nodes: Reals, blocks: list[Block]) -> None:
    described = json.dumps([(block.kind, block.regions) for block in blocks])
    np.savez(folder / "mesh.npz", *(b.cells for b in blocks), nodes=nodes, blocks=described)
