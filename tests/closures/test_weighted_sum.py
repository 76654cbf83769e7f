"""A YAML file of terms, against the sum of the terms' own forcings."""

import numpy as np
import pytest
import yaml
from flows import assert_close, diagnose, eddies_on_faces, make_flow
from windows import islands

from coarsegrain.closures.loading import find_closures
from coarsegrain.closures.weighted_sum import as_yaml
from coarsegrain.errors import InputError
from coarsegrain.models.qg.configuration import validated
from coarsegrain.models.qg.model import Gyre

TERMS = "terms:\n  sw_ws: 0.3\n  mom6_zb20+STRESS_SMOOTH_PASS=1: -0.2\n  biharmonic: 2e9\n"


def written(path, text):
    path.write_text(text)
    return str(path)


def test_the_sum_weights_each_term_as_its_coefficient_is_reported(tmp_path):
    wet = np.pad(islands((46, 46)), 1)
    dx = 1e4 * (1 + 0.2 * np.random.default_rng(0).random(wet.shape))
    flow = make_flow(*eddies_on_faces(wet.shape, 1), stagger="C", wet=wet, dx=dx)
    closures = [written(tmp_path / "sum.yaml", TERMS), *yaml.safe_load(TERMS)["terms"]]
    run = diagnose(flow, closure=closures, scheme="centered,filtered", factors=2, fields=True)
    for scheme in ("centered", "filtered"):
        f = run.fields[f"{scheme}/n2"]
        expected = f.area * (2 * 0.3 * f.F_v_sw_ws - 0.2 * f.F_v_mom6_zb20_smooth1) + 2e9 * f.F_v_biharmonic
        assert_close(f.F_v_sum * f.area, expected.transpose(*f.F_v_sum.dims))
        assert run.scaling[f"{scheme}/sum"].attrs["published_kappa_per_area"] == 1


def test_a_sum_that_is_a_term_of_a_fit_is_written_as_its_own_terms(tmp_path):
    inner, other = find_closures([written(tmp_path / "sum.yaml", TERMS), "sw_ws"])
    text = as_yaml([(inner, np.float64(2)), (other, 0.1)], {"scheme": "filtered", "factor": np.int64(4)})
    expected = {"sw_ws": 0.7, "mom6_zb20+STRESS_SMOOTH_PASS=1": -0.4, "biharmonic": 4e9}
    assert yaml.safe_load(text)["terms"] == pytest.approx(expected)
    (again,) = find_closures([written(tmp_path / "fitted.yaml", text)])
    assert [coefficient for _, coefficient in again.terms] == pytest.approx(list(expected.values()))
    run = diagnose(make_flow(*eddies_on_faces((24, 24), 1), stagger="C"), closure=again.reference, factors=2)
    assert any("was fitted under filtered" in note for note in run.assumptions)


def test_the_file_of_a_joint_fit_scores_as_the_fit_did_even_with_a_function_in_it(tmp_path):
    def mine(g):
        return 0, g.zeta * g.shear, -g.zeta * g.stretch

    flow = make_flow(*eddies_on_faces((36, 36), 4), stagger="C", periodic=(True, True))
    settings = {"scheme": "filtered", "factors": 3, "report": False}
    fit = diagnose(flow, closure=[mine, "gradient", "viscosity"], out=tmp_path / "fit", **settings)
    scores = diagnose(flow, closure=[mine, tmp_path / "fit/fitted.yaml"], **settings).scaling[
        "filtered/fitted"
    ]
    assert_close(scores.momentum_r2_published, fit.joint["filtered"].momentum_r2)
    assert_close(scores.momentum_best_per_area, 1)
    with pytest.raises(InputError, match="give that to --closure before the file"):
        find_closures([tmp_path / "fit/fitted.yaml"])


def test_in_the_gyre_a_sum_forces_as_its_terms_do(tmp_path):
    basin = {"nodes": 17, "spacing": 30e3, "days": 2, "every": 1, "time_step": 7200}

    def tendency(closure, coefficient):
        settings = validated(basin | {"closure": closure, "coefficient": coefficient})
        gyre = Gyre(settings)
        gyre.psi[:, 1:-1, 1:-1] = np.random.default_rng(1).normal(0, 1e3, (3, 15, 15))
        return settings.closure.bind(settings).tendency(gyre).copy()

    expected = sum(
        tendency(*term) for term in yaml.safe_load(TERMS.replace("2e9", "2.0e+9"))["terms"].items()
    )
    assert_close(tendency(written(tmp_path / "sum.yaml", TERMS), None), expected)


def test_another_coefficient_is_another_closure(tmp_path):
    texts = TERMS, TERMS.replace("0.3", "0.31"), "# the same\n" + TERMS
    first, edited, same = (find_closures([written(tmp_path / "sum.yaml", text)])[0] for text in texts)
    assert first.identity == same.identity != edited.identity


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("terms:\n  os:system: 1", "never imports code"),
        ("terms: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("terms:\n  sum.yaml: 1", "not one closure"),
        ("terms:\n  all: 1", "not one closure"),
        ("terms:\n  pmz14: 1", "does not force momentum"),
        ("terms:\n  zb2O: 1", "sum.yaml: There is no closure 'zb2O'. Did you mean 'zb20'"),
        ("terms:\n  zb20: 0,5", "Write a number"),
        ("terms:\n  zb20: .nan", "Write a number"),
        ("terms:\n  zb20: 1\n  zb20: 2", "already set"),
        ("terms:\n  - zb20", "names no closure"),
        ("term:\n  zb20: 1", "Did you mean 'terms'"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        find_closures([written(tmp_path / "sum.yaml", text)])
