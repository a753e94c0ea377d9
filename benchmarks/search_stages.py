"""What a fit costs, and how often its intervals hold the truth."""

import json
import sys
import tempfile
import tomllib
import warnings
from pathlib import Path

import numpy as np
import tomlkit
from measure import qpcm, timed

import qpcm_chem as qc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from cuvettes import coated_spheres

_EXAMPLE = Path(__file__).parents[1] / "examples" / "what_is_in_the_flask.toml"
_MOST_RODS, _CASES = 40, 20


def flask() -> None:
    """The example's fit of three keys beside one rod, each as a new process with no cache."""
    job = tomllib.loads(_EXAMPLE.read_text(encoding="utf-8"))
    job["measurement"]["file"] = str(_EXAMPLE.with_name(job["measurement"]["file"]))
    for table in ("vary", "distribution"):
        del job[table]
    job["particle"]["size_nm"] = [85, 29]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "one.toml").write_text(tomlkit.dumps(job), encoding="utf-8")
        one, _ = timed(lambda: qpcm("run", folder / "one.toml", "--no-cache"), 3)
        ours, _ = timed(lambda: qpcm("optimize", _EXAMPLE, "-o", folder, "--no-cache"))
        searched = json.loads((folder / "optimum.json").read_text())["solves"]
        checked = json.loads((folder / "best/summary.json").read_text())["distribution"]["solved"]
    print(
        f"one rod: {one:.3g} s; the fit: {ours:.3g} s, {ours / one:.1f} times that, with "
        f"{searched} rods for the search and {checked} for the best job"
    )
    if max(ours / one, searched + checked) > _MOST_RODS:
        sys.exit(f"The fit takes over {_MOST_RODS} rods.")


def intervals() -> None:
    """Fits of Mie's absorbances of gold spheres in silica, with 0.2 % of noise."""
    misses, held, widths = [], [], []
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="error"):
        for seed in range(_CASES):
            job, truth = coated_spheres(seed, Path(name))
            found = qc.optimize_job(job, output=name).summary
            ends = np.array([(found["intervals"] | found["derived_intervals"])[x] for x in truth])
            true = np.array(list(truth.values()))
            misses.append([(found["values"] | found)[x] for x in truth] / true - 1)
            held.append((ends[:, 0] <= true) & (true <= ends[:, 1]))
            widths.append(np.ptp(ends, axis=1) / 2 / true)
    for n, key in enumerate(truth):
        print(
            f"{key}: off by at most {np.abs(misses)[:, n].max():.2%}; the interval, of a median "
            f"±{np.median(widths, axis=0)[n]:.1%}, holds it {np.sum(held, axis=0)[n]} times"
        )
