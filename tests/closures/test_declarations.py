"""What schemes, closures and targets declare is what a run does."""

import numpy as np
import pytest
from flows import assert_close, diagnose, eddies_on_faces, make_flow

from coarsegrain.closures import CLOSURES
from coarsegrain.closures.analytic import sw_ws
from coarsegrain.closures.kinds import StressClosure
from coarsegrain.physics.filters.boxes import Boxes
from coarsegrain.physics.gradients import Placing
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.schemes import SCHEMES, Options
from coarsegrain.physics.snapshot import FineWindow, Snapshot
from coarsegrain.physics.targets import targets_of
from coarsegrain.settings.schemes import MAIN_SCHEMES

SHAPE = (36, 36)


def coarse_flow(name):
    (u, v), side = eddies_on_faces(SHAPE, 1), np.full(SHAPE, 1e4)
    fine = FineWindow(CentredGrid(side, side, side**2), np.ones(SHAPE, bool), "C")
    scheme = SCHEMES[name]([3], Options(100.0, potential_vorticity=True))
    coarsener = scheme.bind(fine, {3: Boxes(3, (0, 0), (12, 12), np.s_[:12, :12])})
    ((_, coarse),) = coarsener.coarsen(Snapshot(fine, {"u": u[0], "v": v[0]}))
    return coarse


@pytest.mark.parametrize("name", MAIN_SCHEMES)
def test_every_closure_predicts_the_targets_of_what_it_forces(name):
    coarse = coarse_flow(name)
    for closure in CLOSURES.values():
        predicted = closure.predict(coarse)
        for target in targets_of(closure.forces):
            both = coarse.fields[target.name] * predicted[target.predictor]
            assert both.shape == (12, 12) and np.isfinite(both[4:-4, 4:-4]).all()


def test_a_closure_at_centres_is_called_once_and_its_c_is_averaged_to_corners():
    coarse, calls = coarse_flow("cgrid"), []

    def counted(g):
        calls.append(g)
        return sw_ws(g)

    predicted = StressClosure("counted", counted, placing=Placing.CENTRES).predict(coarse)
    (g,) = calls
    assert_close(predicted["b"], coarse.trim_halo(0.5 * g.zeta * g.shear))
    # To the corners and back is a 1-2-1 filter along each axis.
    windows = np.lib.stride_tricks.sliding_window_view(coarse.trim_halo(-0.5 * g.zeta * g.stretch), (3, 3))
    assert_close(predicted["c"][1:-1, 1:-1], (windows * np.outer([1, 2, 1], [1, 2, 1])).sum(axis=(2, 3)) / 16)


@pytest.mark.parametrize(("name", "rule"), [("centered", 400), ("cgrid", 400), ("subfilter", 100)])
def test_the_coarse_viscosity_follows_the_rule_of_the_scheme_unless_it_is_set(name, rule):
    assert SCHEMES[name]([4], Options(100.0)).viscosities == {4: rule}
    assert SCHEMES[name]([4], Options(100.0, coarse_viscosity=0.0)).viscosities == {4: 0}


def test_a_run_gives_the_same_maps_from_the_fused_loops_as_from_the_equations():
    """Only a run that stores its fields takes the targets from `equations.py`."""
    u, v = eddies_on_faces(SHAPE, 4)
    coriolis = np.linspace(1e-4, 2e-4, SHAPE[0])[:, None] + np.zeros(SHAPE)
    flow = make_flow(u, v, stagger="C", viscosity=100.0, coriolis=coriolis, pressure=u[..., 1:] ** 2)
    settings = dict(factors=[3], scheme="centered,subfilter", closure="sw_ws,pmz14", margin=0)
    fused, plain = (diagnose(flow, fields=fields, **settings) for fields in (False, True))
    for scheme in ("centered", "subfilter"):
        for store, closure in (("maps", "sw_ws"), ("reynolds", "sw_ws"), ("maps", "pmz14")):
            ours, expected = (
                getattr(run, store)[f"{scheme}/{closure}/n3/correlation"] for run in (fused, plain)
            )
            assert np.isfinite(expected).any()
            assert_close(ours, expected, 1e-8)
