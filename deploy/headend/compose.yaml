# A head-end in containers. docs/fleet.md has the commands.
name: heatledger

x-heatledger: &heatledger
  build: {context: ../.., dockerfile: deploy/headend/Dockerfile}
  volumes:
    - data:/var/lib/heatledger
    - broker:/var/lib/heatledger/fleet/broker
    - socket:/run/postgresql
  logging: &capped {driver: local}

# Sharing the broker's network, they reach its plain listener on 127.0.0.1, which nobody else can.
x-running: &running
  <<: *heatledger
  network_mode: service:broker
  restart: unless-stopped
  depends_on:
    database: {condition: service_healthy}
    broker: {condition: service_started, restart: true}

services:
  setup:
    <<: *heatledger
    profiles: [setup]
    network_mode: none
    depends_on:
      database: {condition: service_healthy}

  database:
    image: postgres:17
    # It has no network. Only containers that mount its socket get in, so it needs no password.
    network_mode: none
    environment: {POSTGRES_USER: heatledger, POSTGRES_HOST_AUTH_METHOD: trust}
    command: [postgres, -c, shared_buffers=1GB, -c, max_wal_size=4GB, -c, random_page_cost=1.1, -c, jit=off]
    shm_size: 1gb
    volumes:
      - database:/var/lib/postgresql/data
      - socket:/var/run/postgresql
    healthcheck: {test: [CMD, pg_isready, -h, 127.0.0.1, -U, heatledger], interval: 5s, retries: 60}
    restart: unless-stopped
    logging: *capped

  broker:
    image: eclipse-mosquitto:2.0
    user: "1883"
    working_dir: /broker
    command: [mosquitto, -c, mosquitto.conf]
    volumes: [broker:/broker]
    ports: ["8883:8883", "8443:8443"]  # gateways, and the dashboard
    ulimits: {nofile: 65536}
    restart: unless-stopped
    logging: *capped

  service:
    <<: *running
    command: [run]

  ingest:
    <<: *running
    command: [ingest]

  worker:
    <<: *running
    command: [worker]

volumes: {data: {}, broker: {}, database: {}, socket: {}}
