"""What a user's function may declare, read and return."""

import functools
import pickle
import sys
import types

import numpy as np
import pytest
from flows import assert_close, diagnose, eddies_on_faces, make_flow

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


@pytest.mark.parametrize("scheme", ["centered", "filtered"])
def test_output_in_si_units_is_scored_as_it_stands(scheme):
    per_area = coarsegrain.declare_closure(output="per_area", published=0.5)(zb20)
    per_area.__name__ = "per_area"
    scaling = diagnose(periodic_flow(), closure=["zb20", in_si, per_area], scheme=scheme, factors=3).scaling
    for name, size in (("in_si", 0.5), ("per_area", 1)):
        own, built_in = scaling[f"{scheme}/{name}"], scaling[f"{scheme}/zb20"]
        assert_close(own.momentum_r2_published, built_in.momentum_r2_published)
        assert_close(own.momentum_best_per_area * size, built_in.momentum_best_per_area)


def test_a_declared_function_is_pickled_by_name_and_the_original_is_unchanged():
    assert pickle.loads(pickle.dumps(in_si)) is in_si
    coarsegrain.declare_closure(reach=9)(zb20)
    assert not vars(zb20)


def wide(g):
    return 0, sum(np.roll(g.shear, cells, axis=0) for cells in range(-8, 9)), 0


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
