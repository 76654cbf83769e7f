# Three well-known simulations, at the addresses that the Pangeo cloud datastore lists for them.
#
# These addresses were not tried: the entries are tested on small local stores of the same layout. They need
# `pip install gcsfs`, and their buckets bill the reader, so a Google Cloud account too. For a copy of your own,
# set `--parameters root=/path/to/it`. Start with `inspect`, which reads little and says what a run would read.
#
#     coarsegrain inspect catalogs/public.yaml --entry cm2_6
#     coarsegrain run catalogs/public.yaml --entry llc4320 --region face=10,i=2160:3240,j=2400:3480 --out out/llc
sources:
  cm2_6:
    description: GFDL CM2.6 (MOM5, 0.1°, B-grid), control run, daily surface velocities
    driver: zarr
    parameters:
      root: {description: Where the stores lie, type: str, default: "gs://cmip6/GFDL_CM2_6"}
    args:
      urlpath:
        - "{{ root }}/control/surface"  # usurf and vsurf; one_percent/surface is the warming run
        - "{{ root }}/grid"  # the true positions, the cell widths and the land
      storage_options: {requester_pays: true}
    metadata:
      time: "0:365"  # the first year

  llc4320:
    description: MITgcm LLC4320 (1/48°), hourly surface velocities, on one of its 13 faces
    driver: zarr
    parameters:
      root: {description: Where the stores lie, type: str, default: "gs://pangeo-ecco-llc4320"}
    args:
      urlpath: ["{{ root }}/ssu", "{{ root }}/ssv", "{{ root }}/grid"]
      storage_options: {requester_pays: true}
    metadata:
      region: face=10  # the western North Atlantic. The model's U points south here, so the face is turned upright
      time: "::24"  # one snapshot a day. The tides are in it

  enatl60:
    description: NEMO eNATL60-BLBT02 (1/60°, with tides), hourly surface velocities
    driver: zarr
    parameters:
      root: {description: Where the stores lie, type: str, default: "gs://pangeo-meom"}
    args:
      urlpath:
        - "{{ root }}/eNATL60-BLBT02-SSU-1h"
        - "{{ root }}/eNATL60-BLBT02-SSV-1h"
        - "{{ root }}/eNATL60-I/eNATL60-mesh-mask"
      storage_options: {requester_pays: true}
    metadata:
      time: "::24"
      # region: "lon=-75:-45,lat=30:45"  # the Gulf Stream
