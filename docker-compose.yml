# docker compose up --build --scale worker=4
# docs/docker.md explains keys, settings and sharing the service.

x-gmdi: &gmdi
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Tables are kept here, and Redis holds only records and posteriors. An s3:// URL needs no volume.
  volumes: ["tables:/data"]
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *gmdi
    # --allow-open is safe only while the port is published on loopback. Remove it if you publish more widely.
    command: [serve, --workers, "0", --allow-open]
    ports: ["127.0.0.1:${GMDI_PORT:-8000}:8000"]
    environment:
      GMDI_REDIS_URL: redis://redis:6379
      GMDI_BLOB_URL: file:///data/tables
      GMDI_API_KEYS: ${GMDI_API_KEYS:-}
    networks: [default, store]

  worker:
    <<: *gmdi
    command: [worker]
    environment:
      GMDI_REDIS_URL: redis://redis:6379
      GMDI_BLOB_URL: file:///data/tables
    networks: [store]
    # A worker has no port to ask. The API's /readyz and /metrics say whether any is alive.
    healthcheck:
      disable: true

  redis:
    image: redis:7-bookworm
    # Every write is on the disk before it is acknowledged, and no key is ever evicted.
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --save, "", --maxmemory-policy, noeviction]
    restart: unless-stopped
    volumes: ["redis:/data"]
    networks: [store]
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 2s
      start_period: 5m

networks:
  store:
    internal: true

volumes:
  redis:
  tables:
