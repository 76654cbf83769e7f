"""The floor: open the input with xarray, and take the maximum of u and v with Dask."""

import sys

import xarray as xr

path = sys.argv[1]
if path.endswith("mds"):
    import xmitgcm

    data = xmitgcm.open_mdsdataset(path, prefix=["U", "V"], geometry="cartesian", read_grid=False)
else:
    data = xr.open_zarr(path) if path.endswith(".zarr") else xr.open_dataset(path, chunks={"time": 8})
print(data[["U", "V"]].max().compute())
