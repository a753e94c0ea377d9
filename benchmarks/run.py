"""Time each stage beside its baseline, in one run, and check that their answers agree.

    python benchmarks/run.py                 # all the stages that measure speed
    python benchmarks/run.py demo particle   # chosen stages
    python benchmarks/run.py dye --xyz dye.xyz

Each stage runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import compileall
import platform
import subprocess
import sys
from pathlib import Path

import band_stages
import coat_stages
import drive_stages
import experiment_stages
import fit_stages
import fitting_sweep
import map_stages
import molecule_stages
import particle_stages
import raman_stages
import retarded_stages
import sample_stages
import search_stages
import structure_stages
import study_stages

STAGES = {
    "demo": molecule_stages.demo,
    "functional": molecule_stages.functional,
    "vibrations": molecule_stages.vibrations,
    "polarised": molecule_stages.polarised,
    "perylene": molecule_stages.perylene,
    "raman": raman_stages.pyridine,
    "sers": raman_stages.thiol,
    "potentials": molecule_stages.potentials,
    "particle": particle_stages.particle,
    "curved": particle_stages.curved,
    "tree": particle_stages.tree,
    "20k": lambda: particle_stages.large(20_000),
    "100k": lambda: particle_stages.large(100_000),
    "retarded": retarded_stages.rod,
    "estimate": retarded_stages.estimate,
    "mirror": structure_stages.mirror,
    "spacer": structure_stages.spacer,
    "drive": drive_stages.mirror,
    "coat": coat_stages.thousands,
    "dense": coat_stages.dense,
    "map": map_stages.dipole,
    "porphyrin": map_stages.porphyrin,
    "flask": sample_stages.rods,
    "optimize": search_stages.flask,
    "reuse": study_stages.reuse,
    "help": study_stages.help_text,
}
# These measure errors, and run only by name.
ACCURACY = {
    "experiment": experiment_stages.table,
    "fluorescence": experiment_stages.fluorescence,
    "sidebands": band_stages.sidebands,
    "intervals": search_stages.intervals,
    "metals": fit_stages.named,
    "database": fit_stages.database,
    "shapes": particle_stages.shapes,
    "sizes": retarded_stages.sizes,
    "shells": structure_stages.shells,
    "fitting": fitting_sweep.sweep,
    "stock": molecule_stages.stock_functional,
    "stacked": coat_stages.stacked,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "stages", nargs="*", metavar="STAGE", help=", ".join([*STAGES, "dye", *ACCURACY])
    )
    parser.add_argument("--xyz", help="the molecule for the stage `dye`")
    arguments = parser.parse_args()
    usual = STAGES | ({"dye": lambda: molecule_stages.dye(arguments.xyz)} if arguments.xyz else {})
    stages = usual | ACCURACY
    if unknown := set(arguments.stages) - set(stages):
        parser.error(f"no stage {unknown.pop()!r}; `dye` needs --xyz")
    # As pip does on installing, or each new process would compile a checkout again.
    compileall.compile_dir(Path(__file__).parents[1] / "qpcm_chem", quiet=1)
    if len(arguments.stages) == 1:
        stages[arguments.stages[0]]()
        return
    print(platform.platform())
    extra = ["--xyz", arguments.xyz] if arguments.xyz else []
    codes = [
        subprocess.call([sys.executable, __file__, name, *extra])
        for name in arguments.stages or usual
    ]
    sys.exit(max(codes))


if __name__ == "__main__":
    main()
