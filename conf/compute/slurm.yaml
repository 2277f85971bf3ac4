# Workers in SLURM jobs, which this command submits and cancels; needs the slurm extra.
backend: slurm
jobs: 2
cores: 1  # cores of each job; every core is one worker
memory: null  # memory of each job, such as 8GB or 3900M; null is 2GB for each core
walltime: "01:00:00"  # time limit, also written 30:00, or 2-00 for two days; a job that reaches it is submitted again
queue: null  # the partition; null is the cluster's default
account: null
interface: null  # the network that reaches the nodes, such as ib0; null lets Dask choose
