# Needs snakemake-executor-plugin-slurm. On a cluster with no accounting database, also pass
# --slurm-no-account --slurm-status-command squeue
executor: slurm
jobs: 500
latency-wait: 60
rerun-incomplete: true
default-resources:
  runtime: 240
