# Figs 6–8 of Anstey & Zanna (2017), with the work done in Slurm jobs. Run it where `sbatch` works:
#
#     coarsegrain run pipelines/slurm.yaml path/to/run --out path/to/shared/disk
#
# The jobs are released when the command ends. If they run out of time, the same command resumes.
source: path/to/run
out: ../out/slurm
factors: 2-12
scheme: centered
closure: sw_ws
margin: 100km
cluster:
  kind: slurm         # or pbs
  jobs: 4
  cores: 2            # in each job
  memory: 6GB         # for each job; `coarsegrain inspect` says what one core needs
  walltime: 01:00:00
  # queue: compute
  # account: my-project
  # interface: ib0
  # directives: [--qos=short]
