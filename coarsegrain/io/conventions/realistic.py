"""The conventions of the general circulation models other than MITgcm, and of plain CF files."""

from coarsegrain.io.conventions.convention import Convention, Reading, StatedFacts, VariableIndex
from coarsegrain.io.formats.variable import SourceVariable, numbers

_NEMO_PAIRS = "uoce,voce vozocrtx,vomecrty un,vn sozocrtx,somecrty"


def _is_nemo(files: VariableIndex) -> bool:
    if files.has("e1t", "glamt", "tmask") or files.dims & {"depthu", "depthv", "x_grid_U"}:
        return True
    # Products that were moved to one point keep the model's names, but have true axes or say "eastward".
    velocities = [
        same[0] for name, same in files.variables.items() if name[0] in "uvs" and len(same[0].dims) > 1
    ]
    if files.dims & {"lon", "longitude"} or any("eastward" in v.text("standard_name") for v in velocities):
        return False
    if str(files.attrs.get("grid_label")) == "gn" and files.mentions("NEMO"):  # CMIP's mark of a native grid
        return True
    return files.has("nav_lon", *_NEMO_PAIRS.replace(",", " ").split()) or "time_counter" in files.dims


def _nemo_facts(reading: Reading, u: SourceVariable) -> StatedFacts:
    files = reading.files
    if files.has("jperio"):  # until 4.2, when files lost their halos
        kind = int(files.named("jperio")[0].values.flat[0])
        return StatedFacts(wraps=(kind in (2, 7), kind in (1, 4, 6, 7)), overlap=(2, 2))
    return StatedFacts(
        wraps=(numbers(files.attrs.get("Jperio")) == [1], numbers(files.attrs.get("Iperio")) == [1])
    )


# NEMO 3.6 to 5: u on the east face and v on the north, under the same dimensions as everything else.
NEMO = Convention(
    title="NEMO",
    recognise=_is_nemo,
    pairs="uoce,voce uo,vo vozocrtx,vomecrty un,vn uos,vos ssu,ssv sozocrtx,somecrty ub,vb",
    stagger="C",
    side="ne",
    length="m",
    shares_dims=True,
    may_overlap=True,
    proleptic=True,
    names={
        "x": "glamt nav_lon_grid_T",
        "y": "gphit nav_lat_grid_T",
        "x_u": "glamu",
        "y_u": "gphiu",
        "x_v": "glamv",
        "y_v": "gphiv",
        "dx": "e1t",
        "dy": "e2t",
        "dx_u": "e1u",
        "dy_u": "e2u",
        "dx_v": "e1v",
        "dy_v": "e2v",
        "dx_corner": "e1f",
        "dy_corner": "e2f",
        "coriolis": "ff_t",
        "coriolis_corner": "ff_f ff",
        "mask": "tmask tmaskutil",
        "wet_levels": "bottom_level mbathy",
        "first_level": "top_level misf",
        "depth": "gdept_1d gdept_0 nav_lev deptht",
        "thickness": "e3t_1d e3t_0",
        "thickness_u": "e3u_0",
        "thickness_v": "e3v_0",
        "layer_thickness": "e3t thkcello e3t_n",
        "layer_thickness_u": "e3u thkcelluo",
        "layer_thickness_v": "e3v thkcellvo",
        "temperature": "toce thetao bigthetao thetao_con votemper tn tos sst sosstsst tb",
        "salinity": "soce so so_abs vosaline sn sos sss sosaline sb",
        "w": "woce wo vovecrtz",
    },
    facts=_nemo_facts,
)


# MOM6 (C-grid) and MOM5 (B-grid) put velocities to the north-east. Symmetric output adds the first face.
MOM6 = Convention(
    title="MOM6",
    recognise=lambda files: (
        bool(files.dims & {"xq", "yq", "lonq", "latq", "iq", "jq"})
        or {"xh", "yh"} <= files.dims
        or {"ih", "jh"} <= files.dims
    ),
    pairs="uo,vo u,v ssu,ssv",
    stagger="C",
    side="ne",
    length="m",
    nominal_axes=True,
    titles_runs=True,
    proleptic=True,
    levels="layer",
    layers="zl Layer",
    names={
        "x": "geolon",
        "y": "geolat",
        "x_u": "geolon_u",
        "y_u": "geolat_u",
        "x_v": "geolon_v",
        "y_v": "geolat_v",
        "dx": "dxt",
        "dy": "dyt",
        "area": "areacello Ah area_t",
        "dx_u": "dxCu",
        "dy_u": "dyCu",
        "dx_v": "dxCv",
        "dy_v": "dyCv",
        "area_corner": "areacello_bu Aq",
        "coriolis_corner": "Coriolis f",
        "mask": "wet",
        "floor": "deptho depth_ocean D",
        "layer_thickness": "h thkcello",
        "interface_heights": "e",
        "interfaces": "z_i zi Interface",
        "temperature": "thetao temp contemp tos SST",
        "salinity": "so salt abssalt sos SSS",
        "density": "rhopot0",
        "w": "wo",
    },
)

MOM5 = Convention(
    title="MOM5",
    recognise=lambda files: bool(files.dims & {"xu_ocean", "yu_ocean"}),
    pairs="u,v usurf,vsurf",
    stagger="B",
    side="ne",
    length="m",
    nominal_axes=True,
    titles_runs=True,
    proleptic=True,
    names={
        "x": "geolon_t xt_ocean",
        "y": "geolat_t yt_ocean",
        "x_u": "geolon_c",
        "y_u": "geolat_c",
        "dx": "dxt",
        "dy": "dyt",
        "area": "area_t",
        "wet_levels": "kmt",
        "floor": "ht",
        "layer_thickness": "dzt dht rho_dzt",
        "depth": "st_ocean",
        "interfaces": "st_edges_ocean",
        "temperature": "pot_temp temp surface_temp",
        "salinity": "salt surface_salt",
        "density": "pot_rho_0",
        "w": "wt",
    },
)


def _is_pop(files: VariableIndex) -> bool:
    has_its_axes = {"nlat", "nlon"} <= files.dims
    return files.has("ULONG", "ULAT", "TLONG") or (has_its_axes and files.has("UVEL", "urot"))


# POP: a B-grid in centimetres, with velocities at each cell's north-east corner.
POP = Convention(
    title="POP",
    recognise=_is_pop,
    pairs="UVEL,VVEL U1_1,V1_1 urot,vrot",
    east_north="urot",
    stagger="B",
    side="ne",
    length="cm",
    titles_runs=True,
    proleptic=True,
    names={
        "x": "TLONG TLON",
        "y": "TLAT",
        "x_u": "ULONG ULON",
        "y_u": "ULAT",
        "dx": "DXT",
        "dy": "DYT",
        "area": "TAREA",
        "wet_levels": "KMT",
        "depth": "z_t",
        "thickness": "DZT dz",
        "floor": "HT",
        "temperature": "TEMP t",
        "salinity": "SALT",
        "density": "PD",
        "w": "WVEL",
    },
)


# ROMS and CROCO: velocities on the interior faces only, and levels that count up from the sea floor.
ROMS = Convention(
    title="ROMS/CROCO",
    recognise=lambda files: bool(files.dims & {"xi_rho", "xi_u", "eta_rho", "eta_v", "s_rho"}),
    pairs="u,v u_sur,v_sur u_surf,v_surf u_eastward,v_northward u_sur_eastward,v_sur_northward ubar,vbar",
    east_north="u_eastward u_sur_eastward",
    stagger="C",
    side=None,  # as many faces as cells are left only by a cut, which may start at either
    length="m",
    may_overlap=True,
    proleptic=True,
    upward=True,
    levels="terrain",
    names={
        "x": "lon_rho x_rho nav_lon_rho",
        "y": "lat_rho y_rho nav_lat_rho",
        "inverse_dx": "pm",
        "inverse_dy": "pn",
        "angle": "angle",
        "coriolis": "f",
        "mask": "mask_rho",
        "floor": "h",
        "layer_thickness": "Hz",
        "drying": "wetdry_mask_rho",
        "temperature": "temp temp_sur",
        "salinity": "salt salt_sur",
        "w": "w",
    },
)


def _is_hycom(files: VariableIndex) -> bool:
    return files.mentions("HYCOM") or files.has("water_u") or bool({"nhybrd", "thbase"} & files.attrs.keys())


# HYCOM as NetCDF: at one point as it is distributed, or on its own C-grid if the positions say so.
HYCOM = Convention(
    title="HYCOM",
    recognise=_is_hycom,
    pairs="water_u,water_v u,v u_velocity,v_velocity utot,vtot ssu,ssv",
    side="sw",
    length="m",
    levels="layer",
    may_be_in_situ=True,
    names={
        "x": "plon",
        "y": "plat",
        "x_u": "ulon",
        "y_u": "ulat",
        "x_v": "vlon",
        "y_v": "vlat",
        "dx": "pscx",
        "dy": "pscy",
        "layer_thickness": "layer_thickness thknss h",
        "temperature": "water_temp temperature temp",
        "salinity": "salinity saln",
        "w": "w_velocity water_w",
        "floor": "bathymetry",
    },
)


# Any other file: known only by its CF, COMODO and SGRID attributes and by common names.
CF = Convention(
    title="CF",
    recognise=lambda files: True,
    may_be_in_situ=True,
    pairs=(
        "u,v uo,vo uvel,vvel u_vel,v_vel u_velocity,v_velocity water_u,water_v ugos,vgos ssu,ssv usurf,vsurf "
        "u_eastward,v_northward vozocrtx,vomecrty ucur,vcur EVEL,NVEL"
    ),
    names={
        "dx": "dx",
        "dy": "dy",
        "area": "area cell_area areacello",
        "mask": "mask wet wet_mask sea_mask ocean_mask land_mask landmask",
        "coriolis": "f coriolis",
        "thickness": "thickness dz e3t",
        "layer_thickness": "thkcello",
        "floor": "deptho",
        "temperature": "thetao bigthetao temperature temp theta",
        "salinity": "so salinity salt",
        "density": "density",
        "buoyancy": "buoyancy b",
        "pressure": "pressure",
        "w": "w wo",
        "q": "q",
    },
)
