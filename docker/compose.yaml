# A Ray head, a worker node with every GPU of this machine, and the service. See docs/cluster.md.
#
#   export RAY_AUTH_TOKEN=$(openssl rand -hex 32) HPO_DATA=/path/to/recordings HPO_UID=$(id -u)
#   docker compose -f docker/compose.yaml up --build

x-node: &node
  init: true
  restart: unless-stopped
  shm_size: 4gb # Ray keeps the trials in shared memory
  environment: &ray
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a long random secret}

x-build: &build
  context: ..
  dockerfile: docker/Dockerfile
  args:
    UID: ${HPO_UID:-1000}

services:
  head:
    <<: *node
    build: { <<: *build, target: cpu }
    command: [hpo-node, head]
    healthcheck:
      test: [CMD, ray, health-check, "--address=head:6379"]
      interval: 15s
      timeout: 15s
      start_period: 60s

  worker:
    <<: *node
    build: { <<: *build, target: cuda }
    command: [hpo-node, worker, "head:6379"]
    depends_on:
      head: { condition: service_healthy }
    deploy:
      resources:
        reservations:
          devices:
            - { driver: nvidia, count: all, capabilities: [gpu] }

  service:
    <<: *node
    build: { <<: *build, target: cpu }
    command:
      [hpo-node, service, "head:6379", --host=0.0.0.0, --data-root=/data, --results=/results]
    environment:
      <<: *ray
      RAY_ADDRESS: head:6379
      HPO_TOKEN: ${HPO_TOKEN:-}
    depends_on:
      head: { condition: service_healthy }
    ports: ["127.0.0.1:8765:8765"]
    stop_grace_period: 1m
    volumes:
      - ${HPO_DATA:?set it to the folder that holds the recordings}:/data:ro
      - ${HPO_RESULTS:-../results}:/results
