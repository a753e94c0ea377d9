"""What is printed and drawn."""

import numpy as np
import pytest
import samples

from qpcm_chem import Particle
from qpcm_chem.base.units import NM
from qpcm_chem.observables.plasmons import tables
from qpcm_chem.observables.plasmons.charges import modes_that_matter
from qpcm_chem.observables.plasmons.figures import modes_figure
from qpcm_chem.results.columns import as_html
from qpcm_chem.surface.loading import from_shape
from qpcm_chem.surface.shapes import shape_request


def test_summary_folds_states_with_nothing_to_show(qpcm, job):
    printed = qpcm("run", job()).stdout
    assert "at 9.54 eV: outside the range of ag" in printed and " -  " not in printed


@pytest.mark.slow
@pytest.mark.expects("coarse_mesh")
def test_picture_of_the_modes_has_a_dozen_with_the_bright_ones():
    nodes, cells = from_shape(shape_request("cube", 15, None, 2), 0.7, None)[0].numbered_nodes()
    structure = samples.structure(nodes / NM, cells)
    system = samples.engine_system(samples.emitter([0, 0, 0], np.eye(3), [3.0] * 3), structure)
    panels = modes_figure(*modes_that_matter(system)).axes
    shown = [int(axes.get_title().split()[1][:-1]) for axes in panels]
    modes = tables.modes(system.plasmons)
    assert len(set(modes["mode"])) > len(shown) == 12
    assert set(modes["mode"][modes["dipole_au"] > 0.7 * modes["dipole_au"].max()]) <= set(shown)


@pytest.mark.expects("flat_mesh")
def test_users_text_stays_text_in_plots_and_tables(tmp_path):
    from qpcm_chem import Table, couple
    from qpcm_chem.observables.spectrum.figures import comparison_figure
    from qpcm_chem.report.canvas import png

    spectrum = couple(None, Particle(samples.ellipsoid(), samples.SILVER)).spectrum(
        samples.ENERGIES
    )
    assert png(comparison_figure(spectrum, spectrum, r"$\bad{$"))
    table = Table({"name": ["=1+1", "<b>"]})
    table.write(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines()[1] == "'=1+1"
    assert "<b>" not in as_html(table.columns)
