#!/usr/bin/env bash
# What each container of compose.yaml runs; the images hold it as hpo-node.
#
#   hpo-node head
#   hpo-node worker HEAD:PORT
#   hpo-node service HEAD:PORT [options of hpo serve]
set -euo pipefail

# Ray sizes its object store by the host's memory, and moves it to disk if /dev/shm is smaller.
shared=$(df --block-size=1 --output=avail /dev/shm | tail -n 1)
if ((shared > 200000000)); then
  : "${RAY_DEFAULT_OBJECT_STORE_MAX_MEMORY_BYTES:=$((shared * 9 / 10))}"
  export RAY_DEFAULT_OBJECT_STORE_MAX_MEMORY_BYTES
fi

wait_for_a_worker() {
  python - "$1" <<'PYTHON'
import sys, time, ray

ray.init(address=sys.argv[1], logging_level="error")
while not ray.cluster_resources().get("CPU"):
    print("Waiting for a worker to join.", flush=True)
    time.sleep(2)
PYTHON
}

case ${1:-} in
head)
  # The head trains nothing, so that no candidate can take the cluster down with it.
  exec ray start --head --port=6379 --num-cpus=0 --num-gpus=0 --include-dashboard=false --block
  ;;
worker)
  exec ray start --address="$2" --block
  ;;
service)
  # A run's driver has to be on a node, so the service joins as one that takes no work.
  ray start --address="$2" --num-cpus=0 --num-gpus=0 --block &
  node=$!
  until wait_for_a_worker "$2"; do
    kill -0 "$node"
    sleep 1
  done
  # When either ends, so does the container, whose restart joins the cluster anew. The service
  # goes first: it needs the node while it stops its run.
  trap 'set +e; kill "$!" 2>/dev/null; wait "$!"; kill "$node" 2>/dev/null' EXIT
  trap 'exit 0' TERM INT
  hpo serve --address "$2" "${@:3}" &
  wait -n
  ;;
*)
  echo "Usage: hpo-node head | worker HEAD:PORT | service HEAD:PORT [options]" >&2
  exit 2
  ;;
esac
