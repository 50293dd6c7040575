#!/usr/bin/env bash
#SBATCH --job-name=foha
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=08:00:00
#SBATCH --signal=B:TERM@120
#
# With foha-dist's environment active, and on a disk that every node sees:
#   sbatch deploy/slurm.sh job.yaml [options of foha run]
# Two minutes before the time limit the run saves and stops. Submit it again to resume.
set -euo pipefail
: "${1:?usage: sbatch deploy/slurm.sh JOB [options of foha run]}"

RAY_AUTH_TOKEN=$(python -c "import secrets; print(secrets.token_hex(32))")
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
export RAY_TMPDIR="/tmp/foha-$SLURM_JOB_ID"  # short, since it holds sockets

# This script runs on the first node, which is the head. Ports follow the job's number and are
# otherwise left to the system, so that nodes can be shared.
port=$((20000 + SLURM_JOB_ID % 10000))
address="$(hostname):$port"
node=(--block --num-cpus "$SLURM_CPUS_PER_TASK" --object-store-memory 500000000
  --min-worker-port 0 --max-worker-port 0 --dashboard-agent-listen-port 0)

started=()
trap 'kill "${started[@]}" 2>/dev/null || true' EXIT

ray start --head --port "$port" --include-dashboard false --disable-usage-stats "${node[@]}" &
started+=($!)
until ray health-check --address "$address" 2>/dev/null; do
  if ! kill -0 "${started[0]}" 2>/dev/null || ((SECONDS > 180)); then
    echo "Ray's head did not start" >&2
    exit 1
  fi
  sleep 2
done

if ((SLURM_JOB_NUM_NODES > 1)); then
  others=$((SLURM_JOB_NUM_NODES - 1))
  srun --nodes "$others" --ntasks "$others" --cpus-per-task "$SLURM_CPUS_PER_TASK" \
    --exclude "$SLURMD_NODENAME" --kill-on-bad-exit=0 --wait=0 \
    ray start --address "$address" "${node[@]}" &
  started+=($!)
fi

foha run "$@" --address "$address" &
run=$!
trap 'kill -TERM "$run" 2>/dev/null || true' TERM
status=0
wait "$run" || status=$?
if kill -0 "$run" 2>/dev/null; then  # a signal ended the wait, and the run is still saving
  wait "$run" || status=$?
fi
exit "$status"
