"""report.html, as text and in a real browser."""

import shutil

import pytest

import qpcm_chem as qc
from qpcm_chem.report.methods import References, methods_sentences

NAME = "<img src=x onerror=alert(1)>{{7*7}}"
JOB = f"""# </pre><script>document.title = "run"</script>
molecule.dipoles = [{{ energy_ev = 2.0, dipole_au = [3, 0, 0] }}]
particle = {{ shape = "sphere", size_nm = 30, refinement = 0.6 }}
material.name = "au"
placement.gap_nm = 6
spectrum = {{ start_ev = 1.8, stop_ev = 2.9, points = 200 }}
measurement.file = "{NAME}.csv"
emission.quantum_yield = 0.3
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "job.toml").write_text(JOB)
    rows = "".join(f"{2 + n / 20},{1 / (1 + (n - 9) ** 2 / 9)}\n" for n in range(17))
    (folder / f"{NAME}.csv").write_text(f"energy_ev,extinction\n{rows}")
    with pytest.warns(qc.QpcmWarning):
        result = qc.run_job(folder / "job.toml", output=folder / "out")
    return shutil.copy(folder / "out/report.html", folder / "sent.html"), result


def test_report_escapes_text_and_cites_what_the_job_used(report):
    text = report[0].read_text(encoding="utf-8")
    assert "<script" not in text and "<img src=x" not in text and "{{7*7}}.csv" in text
    assert all(
        x in text for x in ("Romanelli", "Geuzaine", "Etchegoin", "yield of 0.3", "[retardation]")
    )
    assert "PySCF" not in text and "Medina" not in text


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
@pytest.mark.parametrize("width", [360, 1200])
def test_report_in_a_browser(report, width):
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page, asked = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
        page.on("request", lambda x: asked.append(x.url))
        page.goto(report[0].as_uri())
        assert [x for x in asked if not x.startswith("data:")] == [report[0].as_uri()]
        assert page.title() == "Results of job.toml" and NAME in page.inner_text("body")
        assert page.evaluate("[...document.images].map(x => x.naturalWidth > 500)") == [True] * 4
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator(".warnings li").count() == len(report[1].summary["warnings"])
        assert (
            f"{report[1].summary['shifts'][0]['shift_mev']:.2f}"
            in page.locator("td").all_inner_texts()
        )


def test_methods_name_the_level_of_theory_with_its_papers(report):
    summary, cite = dict(report[1].summary), References()
    keys = {
        "smiles": "C=O",
        "optimize": "xtb",
        "method": "cam-b3lyp",
        "density_fitting": True,
        "solvent": "water",
    }
    summary["job"] = summary["job"] | {"molecule": keys}
    text = " ".join(methods_sentences(summary, cite))
    for name in ("RDKit", "Bannwarth", "Q. Sun", "Yanai", "Lehtola", "Mennucci"):
        (number,) = [n for n, x in enumerate(cite.listed, 1) if name in x]
        assert f"{number}]" in text or f"[{number}," in text


def test_methods_state_the_shape_the_dipole_and_its_place():
    job = {
        "molecule": {"dipoles": [{"energy_ev": 2.0, "dipole_au": [3, 4, 0]}]},
        "particle": {"shape": "sphere", "size_nm": 10},
        "material": {"name": "au"},
        "placement": {"gap_nm": 4, "tilt_deg": 90},
        "light": {"polarization": [0, 1, 0]},
        "spectrum": {"points": 5},
        "model": {"coupling": "full"},
    }
    text = " ".join(methods_sentences(qc.run_job(job).summary, References()))
    for fact in ("“sphere”, of 10 nm", "5 a.u. at 2 eV", "4 nm from", "by 90°", "(0, 1, 0)"):
        assert fact in text
