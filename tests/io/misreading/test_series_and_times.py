"""Two series are never taken for one, and each snapshot has its true date."""

import layouts
import numpy as np
import pytest
import xarray as xr
from flow_contents import read, said

from coarsegrain.errors import InputError
from coarsegrain.io.sources import open_flow

RUN, OTHER = (layouts.plain(layouts.basin(8, 10, snapshots=12, seed=seed)) for seed in (0, 1))


def dated(run, values, units="days since 2001-01-01", **attrs):
    return run.isel(time=slice(len(values))).assign_coords(time=("time", values, {"units": units, **attrs}))


def part(run, *ends):
    return run.isel(time=slice(*ends))


def one_file_each(run, name):
    return {f"{name}_{n:02d}.nc": run.isel(time=[n]) for n in range(run.sizes["time"])}


TWO_SERIES = {
    "means between snapshots": {"a.nc": RUN, "b.nc": dated(OTHER, RUN.time.values + 1)},
    "means at every third snapshot": {"a.nc": RUN, "b.nc": part(OTHER, 2, None, 3)},
    "a shorter member": {"a.nc": RUN, "b.nc": part(OTHER, 5)},
    "a member within": {"a.nc": RUN, "b.nc": part(OTHER, 4, 8)},
    "a member that starts a step later": {"a.nc": part(RUN, 11), "b.nc": part(OTHER, 1, None)},
    "members with one start": {"a.nc": RUN, "b.nc": OTHER.where(OTHER.time > 0, RUN)},
    "a file for each time": one_file_each(part(RUN, 4), "a") | one_file_each(dated(OTHER, [1.0, 3, 5]), "b"),
    "members of unequal length": one_file_each(part(RUN, 4), "a") | one_file_each(part(OTHER, 2), "b"),
}


@pytest.mark.parametrize("name", TWO_SERIES)
def test_two_series_are_refused_by_name(name, tmp_path):
    with pytest.raises(InputError, match=r"/a(_\d+)?\.nc and .*/b(_\d+)?\.nc .*two runs") as refusal:
        open_flow(layouts.save(TWO_SERIES[name], tmp_path, format="NETCDF3_64BIT"))
    assert "restart" not in str(refusal.value).replace(str(tmp_path), "")


@pytest.mark.parametrize(
    "parts",
    [
        [part(RUN, 7), part(RUN, 6, None)],
        [RUN, part(RUN, 2, None, 3)],
        [part(RUN, 11), part(RUN.where(RUN.time > 20, RUN * 1.0001), 1, None)],
        [xr.concat([part(OTHER.where(OTHER.time > 10, RUN), 8), part(RUN, 6, None)], "time")],
    ],
    ids=["a shared record", "an extract", "a long restart", "a restart within a file"],
)
def test_what_looks_like_a_restart_or_a_copy_is_one_series(parts):
    np.testing.assert_allclose(read(open_flow(parts), "u"), RUN.u[:, 0], rtol=1e-3)


def test_a_restart_with_other_values_names_the_file_that_is_kept():
    flow = open_flow([part(OTHER, 7), part(RUN, 5, None)])
    assert "Dataset 2 is kept, and not Dataset 1" in flow.warnings[0]


def test_files_named_for_their_months_are_one_series(tmp_path):
    names = [f"{month}{year}.nc" for year in (2001, 2002) for month in ("Jan", "Jul")]
    flow = open_flow(layouts.save({name: RUN.isel(time=[n]) for n, name in enumerate(names)}, tmp_path))
    np.testing.assert_array_equal(read(flow, "u"), RUN.u[:4, 0])


def marked_on_time(run):
    return run.assign_coords(time=run.time.assign_attrs(cell_methods="mean"))


@pytest.mark.parametrize(
    ("name", "mark"),
    [
        ("b.nc", lambda run: run.assign_attrs(source="HYCOM mean archive file")),
        ("b.nc", marked_on_time),
        ("b.averages.nc", lambda run: run),
    ],
)
def test_means_that_u_does_not_mark_are_known_among_many_files(name, mark, tmp_path):
    means = mark(dated(OTHER, RUN.time.values + 1))
    flow = open_flow(layouts.save(one_file_each(part(RUN, 8), "a") | {name: means}, tmp_path))
    np.testing.assert_array_equal(read(flow, "u"), RUN.u[:8, 0])
    assert "time means" in open_flow(tmp_path / name).warnings[0]


def test_nemos_weighted_means_are_marked_as_instants():
    clock = {"units": "days since 2001-01-01"}
    run = RUN.rename(u="uo", v="vo").assign(wo=RUN.u)
    run = run.assign(time_instant=("time", RUN.time.values + 1, clock), time_centered=RUN.time)
    point = {"online_operation": "instant", "cell_methods": "time: point", "coordinates": "time_instant"}
    run = run.assign({name: run[name].assign_attrs(point) for name in ("uo", "vo")})
    run["wo"] = run.wo.assign_attrs(online_operation="average", coordinates="time_centered")
    flow = open_flow(run)
    assert (
        "may be time means" in flow.warnings[0]
        and "w" in flow.fields
        and flow.times.labels[0] == "2001-01-01"
    )
    assert "time means" not in said(open_flow(run.drop_vars("wo")))


ENDS = np.cumsum([0.0, 31, 28, 31, 30])
BOUNDS = np.column_stack([ENDS[:-1], ENDS[1:]])
INTERVALS = {
    "POP": {"time_bound": (("time", "d2"), BOUNDS)},
    "FMS": {"time_bnds": (("time", "nv"), BOUNDS, {"units": "days"})},
    "FMS without bounds": {"average_T1": ("time", ENDS[:-1]), "average_T2": ("time", ENDS[1:])},
    "other units": {"time_bounds": (("time", "nv"), 24 * (BOUNDS + 1), {"units": "hours since 2000-12-31"})},
}


@pytest.mark.parametrize("stamps", [ENDS[1:], ENDS[:-1]], ids=["end", "start"])
@pytest.mark.parametrize("name", INTERVALS)
def test_a_mean_is_dated_by_its_interval(name, stamps):
    run = dated(RUN, stamps).assign(INTERVALS[name])
    for source in (run, xr.decode_cf(run, decode_timedelta=True)):
        flow = open_flow(source, time="2001-03")
        np.testing.assert_array_equal(read(flow, "u"), RUN.u[2:3, 0])
        assert flow.times.labels == ("2001-03-16 12:00",) and "time means" in flow.warnings[0]


def test_bounds_that_do_not_hold_their_times_are_ignored():
    assert open_flow(dated(RUN, ENDS[1:] + 365).assign(INTERVALS["POP"])).times.labels[0] == "2002-02-01"


@pytest.mark.parametrize(
    ("model", "calendar", "first"),
    [
        ("mom5", {"calendar": "GREGORIAN"}, "2000-01-01"),
        ("roms", {"calendar": "gregorian"}, "2000-01-01"),
        ("cf", {"calendar_type": "GREGORIAN"}, "2000-01-01"),
        ("cf", {"calendar": "gregorian"}, "1999-12-30"),
    ],
)
def test_a_models_gregorian_calendar_has_no_julian_part(model, calendar, first):
    run = dated(RUN, 730119.0 + np.arange(3), "days since 0001-01-01", **calendar)
    assert open_flow(run, model=model, stagger="A").times.labels[0] == first


@pytest.mark.parametrize("files", [1, 3, 12])
@pytest.mark.parametrize("step", [1 / 24, 1 / 96])
def test_times_that_single_precision_runs_together_are_all_kept(step, files):
    run = dated(RUN, (738000 + step * np.arange(12)).astype("f4"), "days since 0001-01-01")
    flow = open_flow([run.isel(time=own) for own in np.split(np.arange(12), files)])
    np.testing.assert_array_equal(read(flow, "u"), RUN.u[:, 0])
    assert (np.diff(flow.times.seconds) > 0).all() and "single precision" in said(flow)
    assert "restart" not in said(flow)


def test_times_that_were_cut_to_whole_days_are_all_kept():
    flow = open_flow(dated(RUN, np.arange(12) // 4))
    np.testing.assert_array_equal(read(flow, "u"), RUN.u[:, 0])
    assert "whole numbers" in said(flow)


def test_mitgcm_is_dated_by_its_own_intervals_when_the_step_changed(tmp_path):
    basin = layouts.basin(8, 10, snapshots=4)
    for old in layouts.mds(basin, tmp_path, tiles=(1, 1)).glob("state.*"):
        old.unlink()
    for n, (day, step) in enumerate([(10, 600), (12, 600), (14, 1200), (16, 1200)]):
        fields, interval = [basin.u[n, ..., :-1], basin.v[n, :, :-1]], f"{(day - 2) * 86400} {day * 86400}"
        iteration, extra = day * 86400 // step, f" timeInterval = [ {interval} ];\n"
        layouts.write_mds(tmp_path, "uv", fields, iteration, names=["UVEL", "VVEL"], extra=extra)
    flow = open_flow(tmp_path)
    assert flow.times.labels == ("day 9", "day 11", "day 13", "day 15")
    np.testing.assert_array_equal(read(flow, "u"), basin.u[:, 0])


def test_nemo_restarts_are_dated_by_their_days_and_not_their_steps():
    u, v, mesh = layouts.nemo(layouts.basin(8, 10, snapshots=2)).values()
    state = xr.merge([u.rename(uoce="un", depthu="z"), v.rename(voce="vn", depthv="z")], compat="override")
    restarts = [
        state.isel(time_counter=[n]).assign_coords(time_counter=[kt]).assign(adatrj=day)
        for n, (kt, day) in enumerate([(960.0, 10.0), (480.0, 20.0)])
    ]
    flow = open_flow([*restarts, mesh])
    assert flow.times.labels == ("day 10", "day 20")
    np.testing.assert_array_equal(read(flow, "u")[:, 1, 1:-1], u.uoce[:, 0, 1, :-1])


@pytest.mark.parametrize(
    ("time", "years"),
    [
        (2012, [2012] * 3),
        ("2012:2013", [2012] * 3 + [2013] * 3),
        ("2014:", [2014] * 3),
        (":2011", [2011] * 3),
        ("2013:2014-03", [2013] * 3 + [2014]),
        ("2000:2020:6", [2011, 2013]),
        ("10:2012", [2014] * 2),
    ],
)
def test_four_digits_are_a_year_on_dated_data(time, years):
    run = dated(RUN, 10 + 120.0 * np.arange(12), "days since 2011-01-01", calendar="360_day")
    assert [int(label[:4]) for label in open_flow(run, time=time).times.labels] == years


def test_a_year_that_is_also_an_index_stays_an_index_and_says_so():
    run = dated(RUN.isel(time=np.zeros(2100, int), depth=[0]), np.arange(2100.0), "days since 2010-01-01")
    flow = open_flow(run, time="2012")
    assert len(flow.times) == 1 and "2012-01:2012-12" in flow.warnings[0]
