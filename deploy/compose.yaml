# export RAY_AUTH_TOKEN=$(python3 -c "import secrets; print(secrets.token_hex(32))")
# docker compose -f deploy/compose.yaml up --build --wait --scale worker=4
# foha submit job.yaml --address http://127.0.0.1:8265
name: foha

x-node: &node
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  shm_size: 1gb
  environment:
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set RAY_AUTH_TOKEN first}

services:
  head:
    <<: *node
    # At every start, `foha resume` goes on with the jobs that the volume holds.
    command:
      - bash
      - -c
      - >-
        for attempt in {1..100}; do sleep 3; foha resume --address 127.0.0.1:8265 && break; done &
        exec ray start --head --block --port 6379 --dashboard-host 0.0.0.0 --num-cpus 0
        --object-store-memory 500000000 --disable-usage-stats
    ports:
      - 127.0.0.1:8265:8265
    volumes:
      - results:/results
    healthcheck:
      # Through the dashboard, so that a healthy head is one that takes jobs.
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8265/api/gcs_healthz"]
      interval: 10s
      start_period: 60s

  worker:
    <<: *node
    command: foha node join head:6379 --cores ${WORKER_CPUS:-2}

volumes:
  results:
