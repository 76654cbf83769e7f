"""Arrays in, arrays out: operators, filters, schemes and closures. No xarray, Dask or I/O."""
