"""The linearised model and the footprints, against the full model, symmetry and a separate solver."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coarsegrain.models.qg.linear.impulse import (
    Impulse,
    LinearGyre,
    MeanFlow,
    equivalent_flux,
    late_share,
    respond,
    step_count,
    velocity,
)
from coarsegrain.models.qg.linear.jet import Jet, fit_jet, western_profile
from coarsegrain.models.qg.model import Gyre
from coarsegrain.models.qg.settings import DAY, GyreSettings
from coarsegrain.models.qg.tendency import potential_vorticity

INNER = np.s_[:, 1:-1, 1:-1]


def make(**settings):
    return Gyre(GyreSettings(**{"nodes": 33, "spacing": 15e3, "days": 1, **settings}))


def at_rest(gyre):
    return MeanFlow.from_streamfunction(np.zeros_like(gyre.psi), gyre.basin)


def eddies(gyre, seed):
    """Of about 0.2 m/s, different in each layer."""
    waves = np.sin(np.outer([1, 2, 3], np.linspace(0, np.pi, gyre.settings.nodes)))
    amplitudes = np.random.default_rng(seed).normal(scale=2e-6, size=(len(gyre.psi), 3, 3))
    return gyre.inversion.streamfunction(np.einsum("kab,aj,bi->kji", amplitudes, waves, waves))


def jacobian(a, b, spacing):
    """Arakawa's, as the mean of its three forms, on a periodic grid."""

    def dx(f):
        return np.roll(f, -1, 2) - np.roll(f, 1, 2)

    def dy(f):
        return np.roll(f, -1, 1) - np.roll(f, 1, 1)

    forms = dx(a) * dy(b) - dy(a) * dx(b) + dx(a * dy(b)) - dy(a * dx(b)) + dy(b * dx(a)) - dx(b * dy(a))
    return forms / (12 * spacing**2)


def error(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


def test_the_flux_at_rest_is_that_of_a_separate_solver():
    gyre, impulse = make(nodes=129), Impulse(64, 64, 60e3, 50 * DAY)
    response = respond(gyre.settings, at_rest(gyre), impulse)
    along_x, along_y = equivalent_flux(gyre.settings, impulse, response.footprint)
    np.testing.assert_allclose(along_y, [1.287e13, -6.80e11, -3.80e11], rtol=2e-3)
    assert np.abs(along_x).max() < 1e-9 * along_y[0]
    assert (np.abs(response.footprint.sum((1, 2))) < 1e-12 * np.abs(response.footprint).sum((1, 2))).all()
    assert late_share(gyre.settings, impulse, response) < 0.2
    assert response.growth < 1


def test_an_f_plane_at_rest_has_no_flux():
    impulse = Impulse(16, 16, 45e3, 50 * DAY)
    with_beta, without = (
        equivalent_flux(gyre.settings, impulse, respond(gyre.settings, at_rest(gyre), impulse).footprint)
        for gyre in (make(), make(beta=0))
    )
    assert np.abs(without).max() < 1e-10 * np.abs(with_beta).max()


@given(st.integers(0, 999), st.sampled_from([0, 120e3, "free"]), st.sampled_from([0, 1e10]))
def test_the_tendency_is_the_odd_part_of_the_full_models(seed, slip_length, hyperviscosity):
    """The full tendency is quadratic, so its centred difference is its exact derivative."""
    gyre = make(nodes=17, slip_length=slip_length, hyperviscosity=hyperviscosity)
    mean, departure = eddies(gyre, seed), eddies(gyre, seed + 1)
    above, below, found = np.zeros((3, *mean.shape))
    for gyre.psi, out in ((mean + departure, above), (mean - departure, below)):
        gyre.tendency(out, 0.0)
    linear = LinearGyre(
        gyre.settings, MeanFlow.from_streamfunction(mean, gyre.basin), lambda out, seconds: None
    )
    linear.psi = departure
    linear.tendency(found, 0.0)
    assert error(found, (above - below) / 2) < 1e-10


class Kicked(Gyre):
    """The full model, held on a steady flow, with the impulse written out again."""

    def __init__(self, settings, mean, amplitude, seconds):
        super().__init__(settings)
        self.psi, self.holding = mean.copy(), np.zeros_like(mean)
        super().tendency(self.holding, 0.0)
        distance = (
            np.hypot(*(np.indices(mean.shape[1:]) - np.array([14, 19])[:, None, None])) * settings.spacing
        )
        self.kick, self.seconds = amplitude * np.cos(np.pi * distance / 90e3) * (distance < 45e3), seconds

    def tendency(self, out, seconds):
        super().tendency(out, seconds)
        out -= self.holding
        out[0] += self.kick * np.interp(seconds, np.linspace(0, self.seconds, 7), [0, -0.5, 0, 1, 0, -0.5, 0])


@pytest.fixture(scope="module")
def shrinking():
    """The linear response; and for two amplitudes, the full model's departure and footprint."""
    steps, seconds = 360, 20 * DAY
    gyre = make(time_step=seconds / steps)
    mean, runs = eddies(gyre, 0), {}
    linear = respond(
        gyre.settings,
        MeanFlow.from_streamfunction(mean, gyre.basin),
        Impulse(14, 19, 45e3, seconds),
        steps=steps,
    )
    for amplitude in (1e-13, 1e-14):
        kicked, control = (Kicked(gyre.settings, mean, one, seconds) for one in (amplitude, 0.0))
        footprint = 0.0
        for step in range(1, steps + 1):
            kicked.step()
            control.step()
            psi = kicked.psi - control.psi
            q = potential_vorticity(kicked.psi, gyre.basin) - potential_vorticity(control.psi, gyre.basin)
            # With ψ zero on the walls and beyond them, the walls' own nodes have a Jacobian too.
            psi_out, q_out = (np.pad(a, ((0, 0), (1, 1), (1, 1))) for a in (psi - psi[:, :1, :1], q))
            footprint -= jacobian(psi_out, q_out, 15e3)[INNER] / steps / (1 + (step == steps))
        runs[amplitude] = psi, footprint
    return linear, runs


def test_the_linear_solution_is_the_limit_of_two_full_runs(shrinking):
    linear, runs = shrinking
    larger, smaller = (error(psi / amplitude, linear.psi) for amplitude, (psi, _) in runs.items())
    assert smaller < 1e-3
    assert larger / smaller == pytest.approx(10, rel=0.05)


def test_a_footprint_goes_as_the_square_of_the_amplitude(shrinking):
    linear, runs = shrinking
    for amplitude, (_, footprint) in runs.items():
        assert error(footprint[INNER], amplitude**2 * linear.footprint[INNER]) < 0.01


def test_a_footprint_integrates_to_zero_with_what_it_leaves_on_the_walls(shrinking):
    linear, runs = shrinking
    reference = runs[1e-14][1] / 1e-14**2
    on_walls = reference.sum((1, 2)) - reference[INNER].sum((1, 2))
    size = np.abs(linear.footprint).sum((1, 2))
    assert (np.abs(linear.footprint.sum((1, 2)) + on_walls) < 1e-4 * size).all()


def test_the_chosen_step_is_stable_and_converged_in_a_fast_flow():
    gyre, impulse = make(viscosity=0), Impulse(16, 16, 45e3, 30 * DAY)
    mean = MeanFlow.uniform(np.full(3, 0.6), np.zeros(3), gyre.basin)
    steps = step_count(gyre.settings, mean, impulse.seconds)
    assert steps < 200
    chosen, finer = (respond(gyre.settings, mean, impulse, steps=count) for count in (None, 4 * steps))
    fluxes = [equivalent_flux(gyre.settings, impulse, one.footprint) for one in (chosen, finer)]
    assert error(*fluxes) < 0.01


def test_a_uniform_flow_has_its_own_velocity_and_q():
    gyre, u, v = make(), np.array([0.3, -0.1, 0.02]), np.array([-0.2, 0.05, 0.0])
    mean = MeanFlow.uniform(u, v, gyre.basin)
    np.testing.assert_allclose(velocity(mean.psi, 15e3)[..., 5, 9], [u, v], atol=1e-14)
    assert error(mean.q[INNER], potential_vorticity(mean.psi, gyre.basin)[INNER]) < 1e-12
    stretching = 1e-4**2 / (0.034 * 250)
    assert np.diff(mean.q[0, :, 0]) / 15e3 == pytest.approx(2e-11 + stretching * (u[0] - u[1]))


def test_the_window_stops_at_the_inner_nodes():
    settings, impulse = make().settings, Impulse(2, 29, 30e3, DAY)
    footprint = np.random.default_rng(0).normal(size=(3, 33, 33))
    expected = sum(
        np.outer([i - 29, j - 2], footprint[:, j, i]) for j in range(1, 11) for i in range(21, 32)
    ) * (15e3**3 / (np.pi * 30e3**2))
    np.testing.assert_allclose(equivalent_flux(settings, impulse, footprint), expected)


@given(st.floats(0.1, 1), st.floats(150e3, 400e3), st.floats(1.5, 4), st.floats(700e3, 1200e3))
def test_the_fit_recovers_a_jet(speed, width, decay, axis):
    settings, y = make(nodes=129).settings, np.arange(129) * 15e3
    speeds = speed * np.array([1, 0.4, 0.1])
    profile = np.outer(speeds, np.cos(np.pi * (y - axis) / width) / np.cosh(decay * (y - axis) / width))
    jet, found_axis = fit_jet(profile, settings)
    np.testing.assert_allclose(
        [*jet.speeds, jet.width, jet.decay, found_axis], [*speeds, width, decay, axis], 1e-4
    )


def test_the_idealised_jet_has_its_speed_and_stays_in_the_basin():
    settings = make(nodes=129).settings
    psi = Jet(np.array([0.6, 0.3, 0.1]), 200e3, 2.0).scaled(0.3, 1.5).streamfunction(settings)
    u = velocity(psi, 15e3)[0, :, :, 64]
    np.testing.assert_allclose(u[:, 64], [0.3, 0.15, 0.05], rtol=0.02)
    assert u[0, 64 + 9] > 0 > u[0, 64 + 11]  # the core ends 150 km from the axis
    assert not psi[:, [0, -1]].any()
    assert not psi[:, :, [0, -1]].any()
    assert fit_jet(western_profile(0 * psi, 15e3), settings) is None
