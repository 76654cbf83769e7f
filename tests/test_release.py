"""What a release promises. Add to these lists and fixtures; never change or remove what is in them."""

import inspect
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import coarsegrain
from coarsegrain.cli import execute
from coarsegrain.cli.parser import build
from coarsegrain.closures import CLOSURES
from coarsegrain.closures.loading import find_closures
from coarsegrain.physics.gradients import Gradients
from coarsegrain.physics.schemes import SCHEMES
from coarsegrain.result import Result
from coarsegrain.settings.commands import COMMANDS
from coarsegrain.workflows.online.offline import OfflineResult

ROOT = Path(__file__).parents[1]
# A function may gain keywords after these.
SIGNATURES = {
    "open": "source, *more",
    "diagnose": "source, *, out=None",
    "eddies": "source, *, out=None",
    "cascade": "source, *, out=None",
    "compare": "*results, out=None",
    "online": "config, *, out=None",
    "impulses": "gyre, *, out=None",
    "load": "path, *, storage_options=None",
    "coarsen": "flow, factor, *, scheme='centered', filter_ratio=3.0, coast='drop'",
    "sources": "flow, factor, *, scheme='centered', coarse_viscosity=None, filter_ratio=3.0, coast='drop', tracers=()",
    "forcing": "flow, factor, *, closure='sw_ws', scheme='centered', filter_ratio=3.0, coast='drop'",
    "simulate": "config, out, *, days=None, every=None, overwrite=False, progress=True, hyperviscosity=None, "
    "closure=None, coefficient=None, smagorinsky=None",
    "to_xgcm": "dataset",
    "declare_closure": "*, reach=None, output=None, published=None, at_centres=True",
}
DATA = """depth level time region viscosity periodic entry parameters storage_options model variables stagger
    components units coordinate_units spacing mask f0 beta time_step group query trust_catalog """
DIAGNOSIS = """factors scheme closure margin coarse_viscosity rank fields split transfers
    filter_ratio coast min_cells tracers equation_of_state thermal_expansion haline_contraction
    score_regions score_seasons weighting """
EDDIES = """parts mean equation_of_state thermal_expansion haline_contraction gravity reference_density
    reduced_gravity filter_width min_stratification max_slope min_gradient """
ONLINE = """closure coefficient factors years spin_up members offline reference reference_from
    coarse_hyperviscosity coarse_viscosity coarse_time_step coarse_smagorinsky """
RUNNING = "out overwrite report out_storage_options scheduler workers progress "
FLAGS = {
    "run": DATA + DIAGNOSIS + RUNNING,
    "eddies": DATA + EDDIES + RUNNING,
    "cascade": DATA + "widths margin reference_density score_regions score_seasons " + RUNNING,
    "inspect": DATA + DIAGNOSIS + "json catalog_entry workers",
    "report": "storage_options",
    "simulate": "out days every overwrite progress hyperviscosity closure coefficient smagorinsky",
    "demo": "out overwrite progress",
    "compare": "labels regions out overwrite report progress out_storage_options storage_options",
    "online": ONLINE + RUNNING,
    "impulses": "points radius duration homogeneous jet time storage_options " + RUNNING,
}


def signature(function):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def keywords(function):
    return {p.name for p in inspect.signature(function).parameters.values() if p.kind == p.KEYWORD_ONLY}


def test_public_names():
    assert sorted(coarsegrain.__all__) == sorted([*SIGNATURES, "CoarsegrainWarning", "InputError"])
    for name, released in SIGNATURES.items():
        assert signature(getattr(coarsegrain, name)).startswith((f"({released})", f"({released}, "))
    assert keywords(coarsegrain.open) == set(DATA.split())
    assert keywords(coarsegrain.diagnose) == {*FLAGS["run"].split(), "cluster"}
    for name in ("eddies", "cascade"):
        assert keywords(getattr(coarsegrain, name)) == {*FLAGS[name].split(), "cluster"}
    for name, more in (("coarsen", "include"), ("sources", "tracers"), ("forcing", "tracers")):
        assert keywords(getattr(coarsegrain, name)) >= {*DATA.split(), "weighting", more}
    for name in ("compare", "online", "impulses"):
        assert keywords(getattr(coarsegrain, name)) - {"cluster"} == set(FLAGS[name].split())
    assert signature(Result.save) == "(self, path, overwrite=False, *, storage_options=None)"
    assert issubclass(coarsegrain.InputError, ValueError)
    given = """zeta shear stretch divergence deformation spacing ddx ddy laplacian u v coriolis factor filter_width
        temperature salinity buoyancy tracer thickness depth"""
    assert set(given.split()) <= {*dir(Gradients), *Gradients.__annotations__}


def test_flags_and_settings():
    for name, command in build().commands.items():
        flags = {option for p in command.params for option in p.opts if option.startswith("--")}
        assert flags == {"--" + flag.replace("_", "-") for flag in FLAGS[name].split()}
    assert set(build().commands) == set(FLAGS)
    for command in ("run", "eddies", "cascade", "online", "impulses"):
        assert set(COMMANDS[command].names) == {*FLAGS[command].split(), "cluster"}
    assert tuple(SCHEMES) == (
        "centered",
        "cgrid",
        "subfilter",
        "subfilter_gaussian",
        "subfilter_taper",
        "filtered",
    )
    names = "sw_ws zb20 gradient rivlin_ericksen pope_6 pope_7 pope_8 viscosity biharmonic smagorinsky leith pmz14"
    assert list(CLOSURES) == names.split()
    # Stored files of terms name these.
    terms = "zb_deviatoric zb_vorticity zb_deformation divergence_strain gradient_next gradient_laplacian"
    assert {closure.name for closure in find_closures(["library"])} >= set(terms.split())


def test_the_citation_names_this_version():
    assert f"\nversion: {coarsegrain.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Tiny simulations, a result of each command with every store, and each array's sum of magnitudes."""
    folder = tmp_path_factory.mktemp("released")
    for file in (ROOT / "tests/data").glob("format-1*.zip"):
        with zipfile.ZipFile(file) as archive:
            archive.extractall(folder)
    return folder


@pytest.mark.parametrize(
    "name", ["run", "eddies", "filtered", "compare", "online", "impulses", "regional", "vertical", "cascade"]
)
def test_a_result_of_format_1_opens_whole_and_is_drawn(stored, name, drafts):
    every = {
        key: sums for file in stored.glob("sums*.json") for key, sums in json.loads(file.read_text()).items()
    }
    result, sums = coarsegrain.load(stored / name), every[name]
    assert len(sums) > (50 if name in ("run", "eddies") else 10)
    trees = {store: getattr(result, store) for store in {path.partition("/")[0] for path in sums}}
    for path, expected in sums.items():
        store, _, variable = path.partition("/")
        assert np.nansum(np.abs(trees[store][variable].values.astype(float))) == pytest.approx(
            expected, abs=0
        ), path
    assert execute(["report", str(stored / name)]) == 0
    assert "data:image/" in (stored / name / "report.html").read_text()


def test_a_stored_fit_is_still_a_closure(stored):
    (fitted,) = find_closures([stored / "regional/fitted.yaml"])
    expected = coarsegrain.load(stored / "regional").joint["filtered"].momentum_coefficient.isel(level=0)
    assert [coefficient for _, coefficient in fitted.terms] == pytest.approx(expected.values.ravel())


@pytest.mark.parametrize("name", ["run", "filtered", "regional"])
def test_a_stored_result_gives_the_online_test_its_coefficient_over_the_area(stored, name):
    offline, scaling = OfflineResult(stored / name), coarsegrain.load(stored / name).scaling
    closure = next(one for one in offline.closures if one in ("sw_ws", "zb20", "mom6_zb20"))
    fits = offline.fits(closure, 30e3)
    assert fits
    for fit in fits:
        expected = scaling[f"{fit.scheme}/{closure}"].kappa_per_area.isel(level=0).sel(target="S_zeta")
        assert fit.coefficient == expected


def test_a_simulation_of_format_1_opens_and_goes_on(stored):
    before = coarsegrain.coarsen(stored / "gyre.zarr", 2).load()
    coarsegrain.simulate(stored / "gyre.yaml", stored / "gyre.zarr", days=26, progress=False)
    after = coarsegrain.coarsen(stored / "gyre.zarr", 2).load()
    assert (before.sizes["time"], after.sizes["time"]) == (12, 13)
    xr.testing.assert_equal(after.isel(time=slice(12)), before)


def test_a_simulation_with_a_closure_goes_on(stored):
    coarsegrain.simulate(stored / "closed.yaml", stored / "closed.zarr", days=6, progress=False)
    assert xr.open_zarr(stored / "closed.zarr").sizes["time"] == 3


def test_a_newer_format_is_refused(stored, tmp_path):
    record = shutil.copytree(stored / "run", tmp_path / "run") / "run.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format_version": 2}))
    with pytest.raises(coarsegrain.InputError, match=r"format 2.*Upgrade"):
        coarsegrain.load(record.parent)
