"""What a user's function may declare, read and return."""

import dataclasses
import functools
import pickle
import sys
import types

import numpy as np
import pytest
from flows import assert_close, diagnose, eddies_on_faces, make_flow, one, random_streamfunction
from scipy.stats import norm
from windows import islands

import coarsegrain
from coarsegrain.closures.loading import find_closures
from coarsegrain.errors import InputError

SHAPE = (36, 36)


def periodic_flow(count=4, **more):
    return make_flow(*eddies_on_faces(SHAPE, count), stagger="C", periodic=(True, True), **more)


def zb20(g, factor=1.0):
    return (
        -0.5 * factor * (g.zeta**2 + g.deformation**2),
        factor * g.zeta * g.shear,
        -factor * g.zeta * g.stretch,
    )


@coarsegrain.declare_closure(output="si")
def in_si(g):
    a, b, c = zb20(g, 0.5 * 9e8)
    return {"T_xx": a + b, "T_yy": a - b, "T_xy": c}


@pytest.mark.parametrize("scheme", ["centered", "subfilter", "filtered"])
def test_output_in_si_units_is_scored_as_it_stands(scheme):
    per_area = coarsegrain.declare_closure(output="per_area", published=0.5)(zb20)
    per_area.__name__ = "per_area"
    scaling = diagnose(periodic_flow(), closure=["zb20", in_si, per_area], scheme=scheme, factors=3).scaling
    for name, size in (("in_si", 0.5), ("per_area", 1)):
        own, built_in = scaling[f"{scheme}/{name}"], scaling[f"{scheme}/zb20"]
        assert_close(own.momentum_r2_published, built_in.momentum_r2_published)
        assert_close(own.momentum_best_per_area * size, built_in.momentum_best_per_area)


def test_units_are_named_as_the_cause_of_a_coefficient_that_is_far_off():
    def too_large(g):
        return zb20(g, 9e8)

    def unskilled(g):
        return 0, g.zeta * g.stretch, g.zeta * g.shear

    too_large.published = unskilled.published = 1
    too_small = coarsegrain.declare_closure(output="si")(lambda g: zb20(g))
    run = diagnose(
        periodic_flow(), closure=[too_large, too_small, in_si, unskilled], scheme="filtered", factors=3
    )
    blamed = [warning.split()[7] for warning in run.warnings if "units are the likely cause" in warning]
    assert blamed == ["too_large", "lambda"]


def test_a_declared_function_is_pickled_by_name_and_the_original_is_unchanged():
    assert pickle.loads(pickle.dumps(in_si)) is in_si
    coarsegrain.declare_closure(reach=9)(zb20)
    assert not vars(zb20)


def wide(g):
    return 0, sum(np.roll(g.shear, cells, axis=0) for cells in range(-8, 9)), 0


def test_a_file_is_never_mistaken_for_one_of_the_same_name_in_another_folder(tmp_path, monkeypatch):
    for folder, sign in (("old", 1), ("new", -1)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "twin.py").write_text(f"def stress(g):\n    return 0, {sign} * g.shear, 0\n")
    monkeypatch.chdir(tmp_path / "new")
    try:
        assert len(find_closures([f"{tmp_path}/old/twin.py:stress", "../old/twin:stress"])) == 1
        for other in (f"{tmp_path}/new/twin.py:stress", "twin:stress", "missing/twin.py:stress"):
            with pytest.raises(InputError, match=r"'twin' already stands for .*old/twin\.py"):
                find_closures([other])
    finally:
        sys.modules.pop("twin", None)


def test_a_refusal_for_reach_says_how_to_declare_it():
    with pytest.raises(InputError, match=r"declare_closure\(reach=8\)"):
        find_closures([wide])
    assert find_closures([coarsegrain.declare_closure(reach=8)(wide)])[0].reach == 8
    with pytest.raises(InputError, match="from 0 to 32"):
        coarsegrain.declare_closure(reach=33)(wide)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("F_u F_v sdt_u", "'sdt_u', which is not a known output. Did you mean 'std_u'"),
        ("F_u", "without F_v"),
        ("F_u F_v a b c", "not one closure"),
        ("std_u std_v", "not one closure"),
        ("", "nothing"),
        ("F_u F_v std_u std_v", "only if its units are known"),
    ],
)
def test_outputs_that_are_not_one_closure_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        find_closures([lambda g: dict.fromkeys(keys.split(), g.deformation)])


class Weights:
    def __init__(self):
        self.values = np.ones(10)

    def scale(self, g):
        return self.values[-1] if g.zeta.shape[0] > 99 else 1.0  # never so in a trial


def test_any_change_to_what_a_function_uses_changes_its_identity(monkeypatch):
    table, weights, module = {2: 1.0, 8: 1.0}, Weights(), types.ModuleType("constants_of_mine")
    module.RARE = 1.0
    monkeypatch.setitem(sys.modules, module.__name__, module)

    def own(g, threshold=1.0):
        import constants_of_mine

        rare = constants_of_mine.RARE * threshold if g.zeta.shape[0] > 99 else 1.0
        return zb20(g, table[g.factor] * weights.scale(g) * rare)

    def identity(function=own):
        return find_closures([function], factors=[2])[0].identity

    seen = [identity(), identity(functools.partial(own, threshold=2.0))]
    assert identity() == seen[0]
    for change in (
        lambda: table.update({8: 2.0}),
        lambda: weights.values.fill(2),
        lambda: vars(module).update(RARE=2),
    ):
        change()
        seen.append(identity())
    assert len(set(seen)) == len(seen)


def flow_with_scalars(wet=None):
    temperature = 10 + 1e-3 * random_streamfunction(SHAPE, 4, seed=1)
    flow = periodic_flow(temperature=temperature, wet=wet)
    levels = dataclasses.replace(flow.levels, kind="depth", depth=np.array([400.0]))
    return dataclasses.replace(flow, levels=levels)


def reads_scalars(g):
    return {"F_u": g.temperature * g.depth, "F_v": g.depth}


def test_a_function_reads_tracers_and_depth():
    flow = flow_with_scalars()
    found = one(coarsegrain.forcing(flow, 3, closure=reads_scalars))
    means = flow.fields["temperature"].values[0, 0].reshape(12, 3, 12, 3).mean(axis=(1, 3))
    assert_close(found.F_u, 400 * means)
    assert_close(found.F_v, np.full((12, 12), 400))
    with pytest.raises(InputError, match="'reads_scalars' reads depth, but"):
        diagnose(periodic_flow(), closure=reads_scalars, factors=3)
    with pytest.raises(InputError, match=r"reads salinity\. The input has no salinity"):
        diagnose(periodic_flow(), closure=lambda g: (0, g.salinity, 0), factors=3)


def test_a_function_that_reads_scalars_has_a_value_up_to_the_coast():
    def stress(g):
        return 0, g.ddx(g.temperature) * g.shear, g.depth * g.stretch

    flow = flow_with_scalars(islands(SHAPE))
    fields = diagnose(flow, closure=[stress, "zb20"], scheme="filtered", factors=2, fields=True).fields
    np.testing.assert_array_equal(
        *(np.isnan(fields["filtered/n2"][f"F_u_{name}"]) for name in ("stress", "zb20"))
    )


@pytest.mark.parametrize("output", [None, "si"])
def test_a_tracer_flux_is_scored_as_the_built_in_one_is(output):
    @coarsegrain.declare_closure(output=output)
    def both(g):
        flux = {"flux_x": -g.ddx(g.temperature), "flux_y": -g.ddy(g.temperature)}
        return flux | dict(zip("abc", zb20(g), strict=True))

    def diffusion(g):
        return {"flux_x": -g.ddx(g.tracer), "flux_y": -g.ddy(g.tracer)}

    flow = flow_with_scalars()
    scaling = diagnose(flow, closure=[both, diffusion], tracers="temperature", factors=3).scaling
    expected = scaling["centered/tracer_diffusion"].slope_pooled
    assert_close(scaling["centered/diffusion"].slope_pooled, expected)
    assert_close(scaling["centered/both_flux"].slope_pooled, expected * (9e8 if output else 1))
    assert "F_temperature" in coarsegrain.forcing(flow, 3, closure=both, tracers="temperature")
    with pytest.raises(InputError, match="--tracers temperature"):
        diagnose(flow, closure=diffusion, factors=3)


@pytest.mark.parametrize(("output", "area"), [("si", 9e8), ("per_area", 1)])
def test_a_standard_deviation_is_scored_as_by_hand(output, area):
    @coarsegrain.declare_closure(output=output, published=0.5)
    def noisy(g):
        std = area * (2e-18 + 1e-5 * g.deformation**2)
        return dict(zip("abc", zb20(g, area), strict=True)) | {"std_u": std, "std_v": 2 * std}

    flow = periodic_flow(20, wet=islands(SHAPE))
    run = diagnose(flow, closure=noisy, scheme="filtered", factors=3, margin=0, fields=True)
    f, scores = run.fields["filtered/n3"].to_dataset().load(), run.scaling["filtered/noisy"]
    errors, spreads = (
        np.concatenate([part(a).where(f[f"wet_{a}"]).values.ravel() for a in "uv"])
        for part in (lambda a: f[f"S_{a}"] - 0.5 * 9e8 * f[f"F_{a}_noisy"], lambda a: f[f"std_{a}_noisy"])
    )
    errors, spreads = errors[np.isfinite(errors)], spreads[np.isfinite(errors)]
    constant = norm.logpdf(errors, scale=np.sqrt(np.mean(errors**2))).mean()
    assert_close(scores.momentum_log_likelihood_gain, norm.logpdf(errors, scale=spreads).mean() - constant)
    assert_close(scores.momentum_spread_coverage, np.mean(np.abs(errors) <= 1.96 * spreads))
    assert 0.05 < scores.momentum_spread_coverage < 0.999
    assert spreads.min() > 0.5 * 9e8 * 2e-18
