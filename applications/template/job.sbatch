#!/bin/bash
# From this folder: sbatch job.sbatch [options of study.py]
# If the time runs out, submit it again; it resumes from the store.
#SBATCH --job-name=bluest
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=02:00:00
#SBATCH --signal=TERM@60
set -euo pipefail

# Load your site's modules and activate the environment that holds bluest, such as:
# source "$HOME/bluest/.venv/bin/activate"

# It must be the mpirun of mpi4py's MPI library. With a site's own MPI, srun serves too.
exec mpirun -n "$SLURM_NTASKS" python study.py --preset paper "$@"
