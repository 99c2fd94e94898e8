#!/bin/bash
# Starts one worker in each task of a job array, and keeps it in a pool of the daemon.
#
#   sbatch --array=1-200 [sbatch options] workers.sbatch POOL COMMAND [ARGUMENT...]
#
# COMMAND must listen on 0.0.0.0, best on port 0, and print "listening on http://HOST:PORT".
# For one that prints no such line, such as a UM-Bridge server, set FIRST_PORT: each task then
# takes the first free port from FIRST_PORT + its index on, which the command finds in $PORT.
#
# TAILOPT_URL, TAILOPT_TOKEN and TAILOPT_CA_FILE say how to reach the daemon. PYTHON names an
# interpreter that has the tailopt package.
#
#SBATCH --job-name=tailopt-worker
#SBATCH --ntasks=1
#SBATCH --output=tailopt-worker-%A-%a.log
#SBATCH --open-mode=append
#SBATCH --requeue
set -euo pipefail

if (($# < 2)); then
    echo "usage: sbatch --array=1-N workers.sbatch POOL COMMAND [ARGUMENT...]" >&2
    exit 2
fi
: "${TAILOPT_URL:?must be the URL at which the compute nodes reach the daemon}"
options=(--pool "$1")
shift

if [[ -n ${FIRST_PORT:-} ]]; then
    options+=(--first-port $((FIRST_PORT + ${SLURM_ARRAY_TASK_ID:-0})))
fi

# Everyone on a cluster can reach a node's ports. Only the daemon is told this token.
TAILOPT_WORKER_TOKEN=${TAILOPT_WORKER_TOKEN:-$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')}
export TAILOPT_WORKER_TOKEN
export OMP_NUM_THREADS=${OMP_NUM_THREADS:-${SLURM_CPUS_PER_TASK:-1}}

exec "${PYTHON:-python3}" -m tailopt.announce "${options[@]}" -- "$@"
