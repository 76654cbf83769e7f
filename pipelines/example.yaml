# A small diagnosis of the MITgcm sample in catalogs/. It runs from a checkout:
#
#     coarsegrain run pipelines/example.yaml
source: ../catalogs/gyre.yaml
entry: gyre
out: ../out/example
factors: 2-8
margin: 60km
