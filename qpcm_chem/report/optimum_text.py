"""The text that is printed from optimum.json."""

import math
from collections.abc import Sequence

from qpcm_chem.report.summary_text import labelled
from qpcm_chem.results.columns import as_text, from_rows
from qpcm_chem.results.summary import Row

_DERIVED = {
    "aspect_ratio": "aspect ratio",
    "particles_per_ml": "particles per mL",
    "volume_fraction": "metal's volume fraction",
}
_REMARKS = {"undetermined": "reaches a bound", "bounded_by_others": "ends at another's bound"}


def optimum_lines(facts: Row) -> list[str]:
    is_fit, intervals = facts["goal"] is None, facts["intervals"] | facts["derived_intervals"]
    rows, free = [], _free_keys(facts)
    for key, value in (facts["values"] | {x: facts[x] for x in facts["derived_intervals"]}).items():
        best, low, high = _rounded(value, intervals[key])
        row = {"key": _DERIVED.get(key, key), "best": best, "low": low, "high": high}
        remarks = (x for name, x in _REMARKS.items() if key in facts[name])
        rows.append(
            row | {"remark": "any value does as well" if key in free else next(remarks, "")}
        )
    if not facts["undetermined"]:
        rows = [{name: x for name, x in row.items() if name != "remark"} for row in rows]
    title = (
        "Best fit" if is_fit else f"{'Greatest' if facts['maximize'] else 'Least'} {facts['goal']}"
    )
    limit = f"{'at least' if facts['maximize'] else 'at most'} {_shown(facts, facts['limit'])}"
    outcome = f"{_shown(facts, facts['best'])}{' of the measured peak, rms' if is_fit else ''}"
    lines = [title, as_text(from_rows(rows)), ""]
    lines += labelled(
        "Misfit" if is_fit else "Goal", [f"{outcome}, after {facts['solves']} solves"]
    )
    lines += labelled("Intervals", [f"have all values that can give {limit}{_errors_text(facts)}"])
    lines += labelled("Caution", _real_sample_text(facts))
    lines += labelled("Not fixed", _open_text(facts))
    lines += labelled("Trades", list(map(_trade_text, facts["trades"])))
    return lines + labelled("Also", [_other_text(facts, x) for x in facts["other_optima"]])


def optimum_methods(facts: Row) -> str:
    """Return the sentences that end the report's paragraph of methods."""
    varied = " and ".join(x[0].lower() + x[1:] for x in facts["labels"].values())
    aim = f"{'maximise' if facts['maximize'] else 'minimise'} {facts['goal']}"
    meaning = "the number can come within 2 % of its best"
    if facts["goal"] is None:
        aim = "fit the measurement by least squares"
        meaning = (
            "the squared misfit exceeds its least by no more than the squares of the residual's "
            "smooth part, of the solver's error and of twice the noise's standard error"
        ) + _errors_text(facts)
    return (
        f"The values in this paragraph are the best ones of a search that varied {varied} to "
        f"{aim}, on a Gaussian-process interpolation between {facts['solves']} solutions. Each "
        f"interval holds the values for which, with the others free, {meaning}."
    )


def _errors_text(facts: Row) -> str:
    if not (errors := facts["known_errors"]):
        return ""
    return (
        f", if the model's plasmons may be off by {errors['shift_mev']:.0f} meV, and their widths "
        f"by {errors['width']:.0%}"
    )


def _real_sample_text(facts: Row) -> list[str]:
    if not (intervals := facts["real_sample_intervals"]):
        return []
    return [
        "The residual is little more than noise, so the intervals trust the job's medium and",
        "optical constants. With the errors that those have in real samples, they would be about",
        *(f"{key}: {' to '.join(_rounded(ends[0], ends)[1:])}" for key, ends in intervals.items()),
    ]


def _shown(facts: Row, number: float) -> str:
    return f"{number:.4g}" if facts["goal"] else f"{number:.2%}"


def _rounded(value: float, interval: Sequence[float]) -> list[str]:
    """Return a value and its interval, to the digits that tell them apart."""
    largest = max(map(abs, interval)) or 1
    digits = 2 + round(math.log10(largest / max(interval[1] - interval[0], 1e-4 * largest)))
    return [f"{x:.{max(digits, 3)}g}" for x in (value, *interval)]


def _free_keys(facts: Row) -> list[str]:
    """Return the keys whose interval is their whole range."""
    return [key for key, ends in facts["intervals"].items() if ends == facts["bounds"][key]]


def _open_text(facts: Row) -> list[str]:
    if facts["goal"]:
        return []
    free = [x for x in _free_keys(facts) if x in facts["undetermined"]]
    causes = {
        "both bounds fit as well, so quote no value": free,
        "a bound fits as well, so quote at most the other end as a limit": [
            x for x in facts["undetermined"] if x not in free
        ],
        "wider bounds of the other keys would widen the interval": facts["bounded_by_others"],
    }
    return [f"{', '.join(keys)}: {cause}" for cause, keys in causes.items() if keys]


def _trade_text(trade: Row) -> str:
    first, second = trade["keys"]
    other = "greater" if trade["correlation"] > 0 else "smaller"
    return f"a greater {first} does as well with a {other} {second}"


def _other_text(facts: Row, optimum: Row) -> str:
    values = ", ".join(f"{key} = {x:.4g}" for key, x in optimum["values"].items())
    verdict = ", which is as good" if optimum["is_as_good"] else ""
    return f"a distinct optimum at {values} gives {_shown(facts, optimum['best'])}{verdict}"
