#!/usr/bin/env bash
#SBATCH --job-name=foha
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=08:00:00
#SBATCH --signal=B:TERM@120
#SBATCH --requeue
#SBATCH --open-mode=append
#
# With foha-dist's environment active, and on a disk that every node sees:
#   sbatch deploy/slurm.sh job.yaml [options of foha run]
# A requeued job resumes by itself. Two minutes before the time limit the run saves and stops;
# submit it again to resume.
set -euo pipefail
: "${1:?usage: sbatch deploy/slurm.sh JOB [options of foha run]}"

head='' workers='' run='' stopping=''
# Slurm kills whatever outlives this script before it can clear up, and so does srun when it is
# signalled. So scancel signals the workers, which Slurm logs as a cancelled step, and this waits.
# shellcheck disable=SC2317,SC2329  # called by the trap
finish() {
  for tick in {0..119}; do
    kill -0 "$workers" 2>/dev/null || break
    ((tick % 20)) || scancel --quiet --signal=TERM "$SLURM_JOB_ID" || true
    sleep 0.5
  done
  kill "$head" "$workers" 2>/dev/null || true
  wait
}
trap finish EXIT
trap 'stopping=yes; kill -TERM "$run" 2>/dev/null || true' TERM

# This script runs on the first node, which is the head. It takes a free port, so that nodes can be
# shared, and the address that its name has on the cluster's network.
read -r RAY_AUTH_TOKEN options < <(python - <<'END'
import secrets, socket
port = socket.create_server(("", 0)).getsockname()[1]
ip = socket.gethostbyname(socket.gethostname())
print(secrets.token_hex(32), "--port", port, "" if ip.startswith("127.") else f"--ip {ip}")
END
)
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
read -ra options <<<"$options"

coproc says { exec foha node head --cores "$SLURM_CPUS_PER_TASK" --dashboard none "${options[@]}"; }
head=$!
address=''
while [[ -z $address ]] && read -r line <&"${says[0]}"; do
  [[ $line =~ foha\ node\ join\ (.+) ]] && address=${BASH_REMATCH[1]}
done
[[ -z $stopping ]] || exit 143
: "${address:?the head did not start}"

if ((SLURM_JOB_NUM_NODES > 1)); then
  others=$((SLURM_JOB_NUM_NODES - 1))
  srun --nodes "$others" --ntasks "$others" --cpus-per-task "$SLURM_CPUS_PER_TASK" \
    --exclude "$SLURMD_NODENAME" --kill-on-bad-exit=0 --wait=0 \
    foha node join "$address" --cores "$SLURM_CPUS_PER_TASK" &
  workers=$!
fi

foha run "$@" --address "$address" &
run=$!
status=0
wait "$run" || status=$?
while kill -0 "$run" 2>/dev/null; do  # a signal ended the wait, and the run is still saving
  status=0
  wait "$run" || status=$?
done
exit "$status"
