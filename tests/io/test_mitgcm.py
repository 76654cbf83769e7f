"""What an MITgcm run directory states in its namelists."""

import layouts
import numpy as np
import pytest
from flow_contents import read

from coarsegrain.errors import InputError
from coarsegrain.io.sources import open_flow

BASIN = layouts.basin()


def test_a_run_directory_gives_constants_and_a_pattern_chooses_within_it(tmp_path):
    flow = open_flow(layouts.mds(BASIN, tmp_path))
    assert (flow.viscosity, flow.constants["beta"], flow.times.labels[-1]) == (150, 2e-11, "day 8")
    assert open_flow(tmp_path / "state.0000000[14]*", viscosity=0).times.labels == ("day 2", "day 6")
    (tmp_path / "data").unlink()
    bare = open_flow(tmp_path)
    assert (bare.viscosity, bare.grid.coriolis, bare.times.labels[-1]) == (None, None, "iteration 576")
    assert not bare.grid.spherical and open_flow(tmp_path, time_step="20 min").times.labels[-1] == "day 8"


def with_namelist(folder, parm01="", parm03="deltaT=1200.,", parm04=""):
    layouts.mds(layouts.basin(8, 10, snapshots=2), folder, tiles=(1, 1))
    (folder / "data").write_text(
        f" &PARM01\n {parm01}\n &\n &PARM03\n {parm03}\n &\n &PARM04\n {parm04}\n &\n"
    )
    return folder


def test_mitgcms_linear_law_is_scaled_by_its_two_densities(tmp_path):
    constants = open_flow(with_namelist(tmp_path, "rhoConst=1035., tAlpha=1.E-4,")).constants
    assert constants["thermal_expansion"] * 1035 == pytest.approx(1e-4 * 999.8)
    assert constants["haline_contraction"] * 1035 == pytest.approx(7.4e-4 * 999.8)


def test_terms_that_mitgcm_switches_off_are_zero(tmp_path):
    switches = "viscAh=100., momViscosity=.FALSE., f0=1.E-4, useCoriolis=.FALSE.,"
    flow = open_flow(with_namelist(tmp_path, switches, "deltaTmom=60., dTtracerLev=1200.,2400.,"))
    assert (flow.viscosity, flow.grid.coriolis[:, :].any(), flow.times.labels[-1]) == (0, False, "day 2")


def test_mitgcms_beta_plane_on_a_sphere(tmp_path):
    with_namelist(tmp_path, "selectCoriMap=1, f0=0., beta=2.E-11,", parm04="usingSphericalPolarGrid=.TRUE.,")
    lon, lat = np.meshgrid(0.045 * np.arange(10), 1 + 0.036 * np.arange(8))
    for name, values in {"XC": lon, "YC": lat}.items():
        layouts.write_mds(tmp_path, name, [values])
    np.testing.assert_allclose(open_flow(tmp_path).grid.coriolis[:, :], 2e-11 * 6370e3 * lat * np.pi / 180)
    with pytest.raises(InputError, match="on a sphere"):
        open_flow(tmp_path, beta=1e-11)


@pytest.mark.parametrize("open_boundaries", [False, True])
def test_an_mitgcm_channel_wraps_unless_its_boundaries_are_open(open_boundaries, tmp_path):
    wet = np.ones_like(BASIN.wet)
    wet[:, 0] = False
    u, v = np.random.default_rng(4).normal(0, 0.1, (2, *BASIN.corner_u.shape))
    layouts.mds(layouts.Basin(wet, u, v), tmp_path, tiles=(1, 1))
    (tmp_path / "data.pkg").write_text(f" &PACKAGES\n useOBCS=.{open_boundaries}.,\n &\n")
    flow = open_flow(tmp_path)
    assert flow.grid.periodic == (False, not open_boundaries)
    np.testing.assert_array_equal(read(flow, "v")[:, -1], np.nan if open_boundaries else 0)
