#!/bin/bash
# sbatch job.sbatch [OPTIONS]     runs this folder's study.py or study.toml with these options
# sbatch job.sbatch COMMAND ...   runs any other, such as: bluest example navier_stokes
#
# Shortly before its time runs out, the job saves and stops. Submit it again, and it resumes.
# With REQUEUE=N in front of sbatch, it puts itself back in the queue, up to N times.
#SBATCH --job-name=bluest
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=02:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

# Load your site's modules and activate the environment that holds bluest, such as:
# source "$HOME/bluest/.venv/bin/activate"

if [[ $# -eq 0 || $1 == -* ]]; then
    if [[ -f study.toml && ! -f study.py ]]; then
        set -- bluest run study.toml "$@"
    else
        set -- python study.py "$@"
    fi
fi

# It must be the mpirun of mpi4py's MPI library. Only this script is sure to get Slurm's signal,
# since not every mpirun starts a job step, so we pass it on.
mpirun -n "$SLURM_NTASKS" "$@" &
launcher=$!
out_of_time=
trap 'out_of_time=yes; kill -TERM $launcher' USR1
wait $launcher
status=$?
[[ $out_of_time ]] || exit $status

wait $launcher
echo "The time limit is near. Finished samples are in the store." >&2
if ((${SLURM_RESTART_COUNT:-0} < ${REQUEUE:-0})); then
    echo "Requeueing the job, which will resume." >&2
    exec scontrol requeue "$SLURM_JOB_ID"
fi
echo "Submit the same job again to resume." >&2
exit 130
