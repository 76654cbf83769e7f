# Copy this file, keep the lines that you need, and check what is recognised:
#
#     coarsegrain inspect my-runs.yaml --entry my_run --parameters year=2013
#
# `coarsegrain inspect INPUT --catalog-entry` prints an entry for files that already open.
sources:
  my_run:
    description: What the run is
    driver: netcdf  # or zarr, opendap, mds for an MITgcm run directory, or any other that is installed
    parameters:
      year:
        description: The year to read
        type: int
        default: 2012
    args:
      urlpath:  # one path, pattern, directory or URL, or a list of the parts of one data set
        - "{{ CATALOG_DIR }}/output/*_{{ year }}*_grid_[UV].nc"
        - "{{ CATALOG_DIR }}/mesh_mask.nc"
      # storage_options: {anon: true}  # for a URL; take secrets from the environment: "{{ env(MY_KEY) }}"
    metadata:  # each key is a flag of `coarsegrain run`, and the flag overrides it
      viscosity: 100  # m2/s
      # f0: 1.0e-4  # on a Cartesian grid, f = f0 + beta y
      # beta: 2.0e-11
      # depth: 415  # or level: 2
      # time: "2012-01:2012-06"
      # region: "lon=-75:-45,lat=30:45"  # or face=2
      #
      # Only where what is detected is wrong:
      # model: nemo
      # variables: {u: uoce, v: voce, temperature: thetao}
      # stagger: C-ne
      # components: grid
      # units: cm/s
      # coordinate_units: km
      # spacing: 7.5 km
      # mask: tmask
      # periodic: x
