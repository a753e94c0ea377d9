"""Warnings have a code and values, which last through processes and files."""

import ast
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import qpcm_chem as qc
from qpcm_chem.base.notices import Notice, notices_in

ROOT = Path(__file__).parents[2]
CLOSE = {
    "molecule": {"dipoles": [{"energy_ev": 2.0, "dipole_au": [0.1, 0, 0]}]},
    "substrate": {"material": {"epsilon": 2.25}},
    "placement": {"gap_nm": 0.2},
    "spectrum": {"points": 5},
}


def calls():
    for path in (ROOT / "qpcm_chem").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            is_call = isinstance(node, ast.Call) and getattr(node.func, "id", "")
            if is_call in ("warn", "Notice") and isinstance(node.args[0], ast.Constant):
                yield node


def test_manual_lists_exactly_the_codes():
    page = (ROOT / "docs/warnings.md").read_text(encoding="utf-8").partition("## What")[0]
    listed = re.findall(r"`(\w+)`", "".join(re.findall(r"(?m)^\| (`.*?) \|", page)))
    assert sorted(listed) == sorted({call.args[0].value for call in calls()})


def test_no_template_holds_a_users_text():
    for call in (x for x in calls() if x.keywords):
        assert not any(isinstance(x, ast.JoinedStr) for x in ast.walk(call.args[1]))
        if isinstance(call.args[1], ast.Constant):
            assert set(re.findall(r"{(\w+)", call.args[1].value)) == {x.arg for x in call.keywords}


def test_warning_has_its_code_and_values_and_can_be_filtered():
    with pytest.warns(qc.QpcmWarning, match=r"\[molecule_too_close\]$") as caught:
        summary = qc.run_job(CLOSE).summary
    (warning,), (notice,) = (x.message for x in caught), summary["notices"]
    assert warning.code == notice["code"] and warning.values == notice["values"]
    assert notice["values"]["gap_nm"] == pytest.approx(0.2)
    assert summary["warnings"] == [notice["message"]]
    assert pickle.loads(pickle.dumps(warning)).values == warning.values
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", ".*molecule_too_close")
        qc.run_job(CLOSE)


def test_repeats_differ_only_in_what_they_measured():
    def notice(state, error):
        return Notice("a", "{state}: {error:.0%}{_more}", state=state, error=error, _more="{}")

    first = notice(np.int64(1), np.float64(0.1))
    assert first == "1: 10%{}" and first.values == {"state": 1, "error": 0.1}
    assert first.kind == notice(1, np.nan).kind != notice(2, 0.1).kind
    assert Notice("a", "{x}.csv").kind != Notice("a", "y.csv").kind
    for copy in (pickle.loads(pickle.dumps(first)), *notices_in({"notices": [first.record]})):
        assert (copy, copy.kind) == (first, first.kind)


def test_saved_states_keep_the_codes_of_their_warnings(tmp_path, write):
    path = write("hf.xyz", "2\n\nH 0 0 0\nF 0 0 0.92\n")
    with pytest.warns(qc.QpcmWarning, match="degenerate_state"):
        qc.excited_states(path, basis="sto-3g", states=1).save(tmp_path / "a.h5")
    with pytest.warns(qc.QpcmWarning, match="degenerate_state"):
        qc.ExcitedStates.load(tmp_path / "a.h5")
    assert [x.code for x in notices_in({"warnings": ["Of an older release."]})] == ["stored"]
