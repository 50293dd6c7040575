# export RAY_AUTH_TOKEN=$(python3 -c "import secrets; print(secrets.token_hex(32))")
# docker compose -f deploy/compose.yaml up --build --detach --scale worker=4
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
    command: >-
      ray start --head --block --port 6379 --dashboard-host 0.0.0.0 --num-cpus 0
      --object-store-memory 500000000 --disable-usage-stats
    ports:
      - 127.0.0.1:8265:8265
    volumes:
      - results:/results
    healthcheck:
      test: [CMD, ray, health-check, --address, "127.0.0.1:6379"]
      interval: 15s
      start_period: 30s

  worker:
    <<: *node
    command: >-
      ray start --block --address head:6379 --num-cpus ${WORKER_CPUS:-2}
      --object-store-memory 500000000
    depends_on:
      head:
        condition: service_healthy

volumes:
  results:
