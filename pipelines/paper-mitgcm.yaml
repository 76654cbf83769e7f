# Figs 3–8 of Anstey & Zanna (2017) on an MITgcm run directory. Edit `source`, or name it after this file:
#
#     coarsegrain run pipelines/paper-mitgcm.yaml path/to/run --out out
#
# The viscosity, f₀, β and the time step come from the run's `data` namelist.
source: path/to/run
out: ../out/paper-mitgcm
depth: 415
factors: 2-12
scheme: centered
closure: sw_ws
margin: 100km
rank: true
