# A small piece of real MITgcm output, kept with the project:
#
#     coarsegrain run catalogs/gyre.yaml --out out/gyre
sources:
  gyre:
    description: >-
      An MITgcm double gyre at 7.5 km: 96 x 96 cells over the western boundary and the jet, at 415 m,
      every 8 days for 600 days. Velocities are rounded to 0.5 mm/s.
    driver: netcdf
    args:
      urlpath: "{{ CATALOG_DIR }}/data/gyre.nc"
      xarray_kwargs: {engine: netcdf4}  # for intake itself, whose default reads only NetCDF-3
    metadata:  # the file states none of these
      viscosity: 100
      f0: 1.0e-4
      beta: 2.0e-11
