"""Real MITgcm output, against a separate NumPy calculation and the model's own diagnostics."""

import numpy as np
import pytest
from flows import assert_close, diagnose

import coarsegrain

# n, cells; for S_zeta: r, mean, median, pooled; for S_u_advective: r, mean; r(M); for N: r, mean.
CENTERED = """
 2 11236 0.111 0.379 0.330 0.457 0.073 0.059 -0.892 -0.943 -0.078
 3  5184 0.144 0.637 0.581 0.765 0.108 0.099 -0.853 -0.917 -0.100
 4  2916 0.161 0.781 0.726 0.875 0.130 0.124 -0.808 -0.887 -0.113
 5  1764 0.165 0.853 0.795 0.916 0.139 0.140 -0.764 -0.856 -0.122
 6  1156 0.168 0.919 0.868 0.948 0.146 0.149 -0.726 -0.829 -0.129
 7   784 0.166 0.949 0.866 0.925 0.148 0.154 -0.693 -0.805 -0.134
 8   576 0.160 0.909 0.851 0.917 0.148 0.153 -0.667 -0.786 -0.138
 9   400 0.165 0.940 0.865 0.905 0.159 0.168 -0.643 -0.764 -0.143
10   324 0.160 0.915 0.872 0.842 0.161 0.172 -0.608 -0.741 -0.146
11   225 0.160 0.839 0.811 0.891 0.169 0.181 -0.607 -0.735 -0.151
12   196 0.158 0.883 0.808 0.879 0.175 0.196 -0.584 -0.718 -0.157
"""
# For n = 2, 4, 8. S_zeta: r, mean, pooled; S_u_advective: r, mean.
OTHER_SCHEMES = {
    "cgrid": """-0.065 -0.156 -0.164 -0.022 -0.036
                -0.095 -0.193 -0.219 -0.010 -0.008
                -0.074 -0.132 -0.167  0.014  0.013""",
    "subfilter": """0.869 0.074 0.069 0.434 0.018
                    0.875 0.102 0.100 0.446 0.022
                    0.692 0.087 0.087 0.430 0.025""",
}
# For n = 2, 4, 8. r(truncation part, S_zeta); r and mean of the truncation part, then of the eddy part.
PARTS = """0.989 0.137 0.461 0.500 0.118
           0.982 0.163 0.778 0.255 0.171
           0.961 0.146 0.812 0.134 0.189"""


def assert_table(columns, table):
    np.testing.assert_allclose(
        np.transpose(columns), np.loadtxt(table.strip().splitlines()), rtol=0, atol=0.002
    )


def targets(tree, *names):
    return [tree.to_dataset().isel(level=0).sel(target=name) for name in names]


@pytest.fixture(scope="module")
def gyre(shared):
    return coarsegrain.open(shared / "data/gyre-415m.nc", viscosity=100)


def test_centered_values_and_the_parts_of_the_source(gyre):
    result = diagnose(gyre, split=True)
    zeta, u, m, n = targets(result.scaling["centered/sw_ws"], "S_zeta", "S_u_advective", "M", "N")
    slopes = [zeta.slope_mean, zeta.slope_quantile.sel(quantile=0.5), zeta.slope_pooled]
    columns = [zeta.factor, zeta.cells, zeta.correlation_mean, *(slope / zeta.area for slope in slopes)]
    columns += [
        u.correlation_mean,
        u.slope_per_area,
        m.correlation_mean,
        n.correlation_mean,
        n.slope_per_area,
    ]
    assert_table(columns, CENTERED)
    assert [zeta.kappa_per_area, zeta.exponent] == pytest.approx([0.444, 1.195], abs=0.002)
    assert n.kappa_per_area > 0

    parts = targets(result.split["centered/sw_ws"], "S_zeta_truncation", "S_zeta_eddy")
    columns = [targets(result.split["centered/source"], "S_zeta_truncation")[0].correlation_mean]
    columns += [part[name] for part in parts for name in ("correlation_mean", "slope_per_area")]
    assert_table([column.sel(factor=[2, 4, 8]) for column in columns], PARTS)


@pytest.mark.parametrize("scheme", OTHER_SCHEMES)
def test_other_schemes(gyre, scheme):
    result = diagnose(gyre, scheme=scheme, factors=[2, 4, 8])
    zeta, u = targets(result.scaling[f"{scheme}/sw_ws"], "S_zeta", "S_u_advective")
    columns = [zeta.correlation_mean, zeta.slope_per_area, zeta.slope_pooled / zeta.area]
    assert_table([*columns, u.correlation_mean, u.slope_per_area], OTHER_SCHEMES[scheme])


@pytest.mark.filterwarnings("ignore:The namelist also sets")
def test_cgrid_vorticity_is_the_models_own(shared):
    folder = shared / "data/sphere-mds"

    def stitched(stem, record):
        tiles = [[folder / f"{stem}.00{i}.00{j}.data" for i in (1, 2)] for j in (1, 2)]
        return np.block(
            [[np.fromfile(path, ">f4").reshape(-1, 4, 31, 31)[record] for path in row] for row in tiles]
        )

    own, wet = stitched("gradients.0000007200", 0), stitched("hFacC", 0) > 0
    four_wet = wet[:, 1:, 1:] & wet[:, :-1, 1:] & wet[:, 1:, :-1] & wet[:, :-1, :-1]
    ours = coarsegrain.coarsen(coarsegrain.open(folder, level="all"), 1, scheme="cgrid").zeta.isel(time=-1)
    assert_close(ours, np.where(four_wet, own[:, 1:, 1:], np.nan), 1e-6)
