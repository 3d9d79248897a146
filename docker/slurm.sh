#!/usr/bin/env bash
# Start Ray across a Slurm allocation and run a study on it. See docs/cluster.md.
#
#   sbatch docker/slurm.sh STUDY [options of hpo run]
#   sbatch docker/slurm.sh doctor [options of hpo doctor]
#
# Submit it with the environment that holds hpo activated, or with HPO_IMAGE set to an Apptainer
# image. Options to sbatch override these:
#SBATCH --job-name=hpo
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --gpus-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --mem=32G
#SBATCH --time=04:00:00
#SBATCH --no-kill
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -euo pipefail

if [[ $# -eq 0 || -z ${SLURM_JOB_ID:-} ]]; then
  echo "Usage: sbatch slurm.sh STUDY [options of hpo run] | doctor [options of hpo doctor]" >&2
  exit 2
fi

if [[ $1 == doctor ]]; then
  command=("$@")
else
  command=(run "$@")
fi

# What starts each of hpo's and Ray's programs.
in_image=()
if [[ -n ${HPO_IMAGE:-} ]]; then
  in_image=(apptainer exec --nv "$HPO_IMAGE")
fi

# A job that was given GPUs must not spend its time on CPUs. A worker on a GPU also holds CUDA's
# libraries in the node's memory.
options=" $* "
if [[ $options =~ \ --gpus-per-worker[\ =]0(\.0*)?\  ]]; then
  worker_megabytes=1250
else
  worker_megabytes=2500
  command+=(--require-gpu)
fi
cpus_per_worker=1
if [[ $options =~ \ --cpus-per-worker[\ =]([0-9]+) ]]; then
  cpus_per_worker=${BASH_REMATCH[1]}
fi

other_nodes=()
for node in $(scontrol show hostnames "$SLURM_JOB_NODELIST"); do
  if [[ $node != "$SLURMD_NODENAME" ]]; then
    other_nodes+=("$node")
  fi
done

# Of the IPv4 addresses in its input, the first that is not a loopback address.
first_outside_address() {
  tr -s ' \t' '\n' | awk '/^[0-9]+(\.[0-9]+)+$/ && !/^127\./ && !seen++'
}

# Debian and Ubuntu resolve a machine's name to 127.0.1.1 on that machine, where no other node can
# reach it. Another node is then asked for the address, and last this node's network interfaces.
find_head_ip() {
  local addresses
  addresses=$(getent ahostsv4 "$SLURMD_NODENAME") || return 0
  if [[ -z $(first_outside_address <<<"$addresses") ]]; then
    if ((${#other_nodes[@]} == 0)); then
      awk 'NR == 1 { print $1 }' <<<"$addresses"
      return
    fi
    addresses=$(
      srun --nodes=1 --ntasks=1 --nodelist="${other_nodes[0]}" getent ahostsv4 "$SLURMD_NODENAME" || true
      hostname -I || true
    )
  fi
  first_outside_address <<<"$addresses"
}

head_ip=${HPO_HEAD_IP:-$(find_head_ip)}
if [[ -z $head_ip ]]; then
  echo "The name of this node, $SLURMD_NODENAME, does not resolve to an address." \
    "Set HPO_HEAD_IP to the address at which the other nodes reach it; 127.x.x.x is none." >&2
  exit 1
fi

# A token, ports and a scratch folder of the job's own, since other jobs may share its nodes.
RAY_AUTH_TOKEN=$("${in_image[@]}" python -c 'import secrets; print(secrets.token_hex(32))')
RAY_TMPDIR=$(mktemp -d /tmp/hpo-XXXXXX)
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN RAY_TMPDIR RAY_USAGE_STATS_ENABLED=0
port=$((20000 + SLURM_JOB_ID % 5000 * 2))
address=$head_ip:$port
cpus=${SLURM_CPUS_PER_TASK:-1}
unset RAY_ADDRESS

# Ray would give its object store 30% of the node's memory, not of the job's. The driver takes
# about 1 GB of the rest, and Ray offers no more cores than the workers that then fit.
offered_cpus=$cpus
megabytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * cpus))}
if ((megabytes > 0)); then
  export RAY_DEFAULT_OBJECT_STORE_MAX_MEMORY_BYTES=$((megabytes * 1048576 * 3 / 10))
  n_workers=$(((megabytes * 7 / 10 - 1000) / worker_megabytes))
  n_workers=$((n_workers > 1 ? n_workers : 1))
  if ((n_workers < cpus / cpus_per_worker)); then
    offered_cpus=$((n_workers * cpus_per_worker))
    echo "The job's $megabytes MB hold $n_workers workers on each node. Raise --mem for more." >&2
  fi
fi
# With 0 the system picks a free port. By default, every job's workers would count up from 10002.
node_options=(--num-cpus="$offered_cpus" --block
  --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0)

steps=()
# shellcheck disable=SC2329  # the trap calls it
clean_up() {
  kill "${steps[@]}" 2>/dev/null || true
  wait
  rm -rf "$RAY_TMPDIR"
}
trap clean_up EXIT

# One step for each node, so that losing a node ends no other.
start_on() {
  srun --nodes=1 --ntasks=1 --nodelist="$1" --cpus-per-task="$cpus" --export=ALL \
    "${in_image[@]}" "${@:2}" &
  steps+=($!)
}

# Succeeds once this many nodes have joined.
joined() {
  "${in_image[@]}" python - "$address" "$1" <<'PYTHON'
import sys, ray

ray.init(address=sys.argv[1], logging_level="error")
sys.exit(sum(node["Alive"] for node in ray.nodes()) < int(sys.argv[2]))
PYTHON
}

wait_for_nodes() {
  local deadline=$((SECONDS + ${HPO_JOIN_SECONDS:-300}))
  until joined "$1" 2>"$RAY_TMPDIR/join.log"; do
    if ((SECONDS >= deadline)); then
      cat "$RAY_TMPDIR/join.log" >&2
      return 1
    fi
    sleep 1
  done
}

# Unless its home holds this file, a Ray head asks cloud metadata addresses where it is.
echo '{}' >"$RAY_TMPDIR/ray_bootstrap_config.yaml"
start_on "$SLURMD_NODENAME" env HOME="$RAY_TMPDIR" PYTHONUSERBASE="${PYTHONUSERBASE:-$HOME/.local}" \
  ray start --head --node-ip-address="$head_ip" --port="$port" \
  --ray-client-server-port=$((port + 1)) --include-dashboard=false "${node_options[@]}"
if ! wait_for_nodes 1; then
  echo "Ray's head did not start at $address. If that address is wrong, set HPO_HEAD_IP." >&2
  exit 1
fi

for node in "${other_nodes[@]}"; do
  start_on "$node" ray start --address="$address" "${node_options[@]}"
done
if ! wait_for_nodes "${#steps[@]}"; then
  echo "Not all ${#steps[@]} nodes have joined. Starting on those that have." >&2
fi

# Slurm sends USR1 two minutes before the time limit, and TERM to cancel or preempt. Either stops
# the driver, which is the last process started.
out_of_time=false
trap 'out_of_time=true; kill "$!" || true' USR1
trap 'kill "$!" || true' TERM
"${in_image[@]}" hpo "${command[@]}" --address "$address" &
driver=$!

# A signal ends `wait` early, while the driver is still writing its tables.
while kill -0 "$driver" 2>/dev/null; do
  wait "$driver" || true
done
status=0
wait "$driver" || status=$?

if $out_of_time && ((status != 0)); then
  echo "Out of time. The job is requeued, and will continue the run."
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
