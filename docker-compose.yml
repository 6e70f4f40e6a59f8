# Copy .env.example to .env, fill it in, and run `docker compose up -d`. See docs/self-hosting.md.

x-service: &service
  restart: unless-stopped
  logging:
    driver: local

x-checks: &checks
  interval: 5s
  timeout: 5s
  retries: 5
  start_period: 60s

# These win over .env, so that settings meant for `npm start` can't misdirect a container.
x-environment: &environment
  BASE_HOST: ${BASE_HOST:?set BASE_HOST in .env}
  HOST: 0.0.0.0
  PORT: "3001"
  PORT_CONTROL: "8000"
  HEALTH_PORT: "3002"
  DATA_DIR: /data
  CACHE_DIR: /data/cache
  DATABASE_URL: postgres://fenlight@postgres:5432/fenlight
  # Apart from the URL, where some characters would need escaping.
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
  REDIS_URL: redis://redis:6379
  S3_ENDPOINT: ${S3_ENDPOINT-http://s3:8333}
  S3_BUCKET: ${S3_BUCKET:-fenlight}
  S3_REGION: ${S3_REGION:-us-east-1}
  S3_FORCE_PATH_STYLE: ${S3_FORCE_PATH_STYLE:-true}
  S3_CREATE_BUCKET: ${S3_CREATE_BUCKET:-true}
  S3_ACCESS_KEY_ID: ${S3_ACCESS_KEY_ID:?set S3_ACCESS_KEY_ID in .env}
  S3_SECRET_ACCESS_KEY: ${S3_SECRET_ACCESS_KEY:?set S3_SECRET_ACCESS_KEY in .env}
  TRUSTED_PROXIES: private
  # Only control gets it.
  ADMIN_TOKEN: ""

x-fenlight: &fenlight
  <<: *service
  build: .
  init: true
  env_file: .env
  environment: *environment
  networks: [front, back]
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Longer than SHUTDOWN_TIMEOUT, so that requests under way can finish.
  stop_grace_period: 30s
  healthcheck:
    <<: *checks
    test: [CMD, node, /app/scripts/healthcheck.mjs]
    interval: 10s
  # Not s3: Fenlight keeps trying its storage, and some releases of Compose refuse a dependency with no replicas.
  depends_on:
    postgres: { condition: service_healthy }
    redis: { condition: service_healthy }

services:
  caddy:
    <<: *service
    image: caddy:2.11.7-alpine
    ports: ["80:80", "443:443", "443:443/udp"]
    environment:
      BASE_HOST: ${BASE_HOST:?set BASE_HOST in .env}
      DOMAIN: ${DOMAIN:-}
      CADDY_OPTIONS: ${CADDY_OPTIONS:-}
      CONTROL: control:8000
      EDGE_DISCOVERY: dns
      EDGES: edge
    networks: [front]
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - certificates:/data
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9120/health"]
    depends_on:
      edge: { condition: service_healthy }

  control:
    <<: *fenlight
    command: [start, --role, control]
    environment:
      <<: *environment
      PORT: "8000"
      ADMIN_TOKEN: ${ADMIN_TOKEN:?set ADMIN_TOKEN in .env}
    volumes: ["control:/data"]

  ingest:
    <<: *fenlight
    command: [start, --role, ingest]
    volumes: ["ingest:/data"]

  edge:
    <<: *fenlight
    command: [start, --role, edge]
    deploy:
      replicas: ${EDGE_REPLICAS:-1}
    # Unnamed, so that each replica gets a warm tier of its own.
    volumes: [/data]

  postgres:
    <<: *service
    image: postgres:18.6-bookworm
    # Each Fenlight process may open 20, so the default of 100 would run out at a few edges.
    command: [postgres, -c, max_connections=300]
    shm_size: 256mb
    environment:
      POSTGRES_USER: fenlight
      POSTGRES_DB: fenlight
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    networks: [back]
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck:
      <<: *checks
      # Over TCP, which stays closed while the first start is still creating the database.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, fenlight]

  redis:
    <<: *service
    image: redis:8.10.0
    # It only passes messages on, so it has nothing to save.
    command: [redis-server, --save, "", --appendonly, "no"]
    networks: [back]
    healthcheck:
      <<: *checks
      test: [CMD, redis-cli, ping]

  s3:
    <<: *service
    image: chrislusf/seaweedfs:4.48
    # Or a power cut would lose the files of the last deploys. /entrypoint.sh is the image's own.
    entrypoint: [/bin/sh, /sync-writes.sh, /data, /entrypoint.sh]
    command:
      - mini
      - -dir=/data
      # Otherwise it takes the container's address, which changes, as its identity and as the one to listen on.
      - -ip=127.0.0.1
      - -ip.bind=0.0.0.0
      - -admin.ui=false
      - -webdav=false
      - -master.telemetry=false
    deploy:
      replicas: ${SEAWEEDFS_REPLICAS:-1}
    environment:
      AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY_ID:?set S3_ACCESS_KEY_ID in .env}
      AWS_SECRET_ACCESS_KEY: ${S3_SECRET_ACCESS_KEY:?set S3_SECRET_ACCESS_KEY in .env}
    networks: [back]
    volumes:
      - ./scripts/sync-writes.sh:/sync-writes.sh:ro
      - s3:/data
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8333/healthz"]

networks:
  front:
  back:
    internal: true

volumes:
  certificates:
  control:
  ingest:
  postgres:
  s3:
