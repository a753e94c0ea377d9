"""Running a page of the manual as its reader would. The tests and the gallery share this.

A block's first line says what it is: ```toml title=NAME is a file, ```console has commands,
```python is run, and ```text is what the last of those printed.
"""

import contextlib
import io
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from typer.testing import CliRunner

from qpcm_chem.cli import app


def run_page(page: Path) -> Iterator[tuple[str, str]]:
    """Run it in the present folder, and yield each output that it shows with the real one."""
    names: dict[str, Any] = {}
    printed, text = "", page.read_text(encoding="utf-8")
    for kind, title, body in re.findall(r"(?s)```(\w+)(?: title=(\S+))?\n(.*?)```", text):
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif kind == "python":
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(compile(body, page.name, "exec"), names)
            printed = output.getvalue()
        elif kind == "console":
            for command in body.splitlines():
                done = CliRunner().invoke(app, shlex.split(command, comments=True)[1:])
                if done.exit_code:
                    raise RuntimeError(f"{command}: {done.stderr}") from done.exception
                printed = done.stdout
        elif kind == "text":
            yield body, printed
