# Three servers on one machine: docker compose -f deploy/docker/compose.yaml up --wait
name: keeper

x-keeper: &keeper
  image: ${KEEPER_IMAGE:-znode-keeper}
  # The image is built locally, as the Dockerfile says; no registry has it.
  pull_policy: never
  restart: unless-stopped
  stop_grace_period: 30s
  read_only: true
  cap_drop: [ALL]
  healthcheck:
    test: [CMD, node, -e, "fetch('http://127.0.0.1:9182/ready').then((reply) => process.exit(reply.ok ? 0 : 1))"]
    interval: 5s
    start_period: 60s

services:
  keeper-1:
    <<: *keeper
    environment: { KEEPER_SERVER_ID: 1 }
    ports: ["127.0.0.1:2181:2181", "127.0.0.1:9182:9182", "127.0.0.1:9363:9363"]
    volumes: ["data-1:/var/lib/keeper", "./cluster.xml:/etc/keeper/keeper_config.xml:ro"]
  keeper-2:
    <<: *keeper
    environment: { KEEPER_SERVER_ID: 2 }
    ports: ["127.0.0.1:2182:2181", "127.0.0.1:9183:9182", "127.0.0.1:9364:9363"]
    volumes: ["data-2:/var/lib/keeper", "./cluster.xml:/etc/keeper/keeper_config.xml:ro"]
  keeper-3:
    <<: *keeper
    environment: { KEEPER_SERVER_ID: 3 }
    ports: ["127.0.0.1:2183:2181", "127.0.0.1:9184:9182", "127.0.0.1:9365:9363"]
    volumes: ["data-3:/var/lib/keeper", "./cluster.xml:/etc/keeper/keeper_config.xml:ro"]

volumes:
  data-1:
  data-2:
  data-3:
