"""Write the table of refusals at the end of warnings.md, from the rules that the package obeys."""

from pathlib import Path

from qpcm_chem.observables.registry import OBSERVABLES
from qpcm_chem.simulation.rules import RULES

PAGE = Path(__file__).with_name("warnings.md")
MARK = "<!-- docs/refusals.py writes this table. -->\n"


def page_text() -> str:
    lines = ["", "| This | Is refused with | The message |", "| --- | --- | --- |"]
    for subjects, other, message in (*RULES, *(x for kind in OBSERVABLES for x in kind.rules)):
        named = ", ".join(f"`{x}`" for x in subjects)
        lines.append(f"| {named} | {other} | {message.format(subject='…', other='…')} |")
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page_text(), encoding="utf-8")
