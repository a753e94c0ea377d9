"""Starting one of this package's modules as a process of its own."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any


def start_module(name: str, *arguments: str, **streams: Any) -> subprocess.Popen[bytes]:
    """Start a module with this process's import path, which a notebook may have added to."""
    # A user's own gmsh.py, in the working folder or beside a script, must not be imported.
    own = {os.getcwd(), os.path.dirname(os.path.abspath(sys.argv[0]))}
    added = [str(x) for x in sys.path if os.path.abspath(x) not in own]
    paths = [os.environ.get("PYTHONPATH"), *added, str(Path(__file__).parents[2])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", name, *arguments], env=environment, **streams
    )


def last_line(printed: bytes) -> str:
    """Return the last line of a process's standard error, which names its fault."""
    return "".join(printed.decode(errors="replace").strip().splitlines()[-1:])[:300]
