# Two indexers on a PostgreSQL primary, and two API processes, of which one reads a streaming replica.
# See docs/postgresql.md. Put these into a file .env beside this one, then run `docker compose up --build`:
#
#     ACCESS_NODE=host:9000
#     ADMIN_PASSWORD=...
#     WRITER_PASSWORD=...
#     READER_PASSWORD=...
#     REPLICATION_PASSWORD=...
name: flow-tx-errors

x-postgres: &postgres
  image: postgres:15-bookworm
  restart: unless-stopped
  # A replica needs as many connections and locks as its primary.
  command:
    - postgres
    - --max_connections=200
    - --max_locks_per_transaction=256
    - --shared_buffers=1GB
    - --max_wal_size=4GB
    - --wal_keep_size=4GB
    - --hot_standby_feedback=on
  healthcheck:
    test: [CMD, pg_isready, --host=127.0.0.1]
    interval: 2s
    start_period: 10m

x-service: &service
  build: { context: ../.., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  # A process finds out first that a silent database will not take its last writes.
  stop_grace_period: 30s

services:
  primary:
    <<: *postgres
    environment:
      POSTGRES_PASSWORD: ${ADMIN_PASSWORD:?}
      POSTGRES_INITDB_ARGS: --data-checksums
      WRITER_PASSWORD: ${WRITER_PASSWORD:?}
      READER_PASSWORD: ${READER_PASSWORD:?}
      REPLICATION_PASSWORD: ${REPLICATION_PASSWORD:?}
    volumes:
      - primary:/var/lib/postgresql/data
      - ./create-users.sh:/docker-entrypoint-initdb.d/create-users.sh:ro

  replica:
    <<: *postgres
    user: postgres
    entrypoint: [/start-replica.sh]
    environment:
      PRIMARY: host=primary user=replicator
      PGPASSWORD: ${REPLICATION_PASSWORD:?}
    volumes:
      - replica:/var/lib/postgresql/data
      - ./start-replica.sh:/start-replica.sh:ro
    depends_on:
      primary: { condition: service_healthy }

  # Limits, rules and the webhook go here, so that all indexers have the same.
  indexer:
    <<: *service
    deploy: { replicas: 2 }
    environment:
      FLOW_TX_ERRORS_ROLE: indexer
      FLOW_TX_ERRORS_DATABASE_URL: postgres://writer@primary/flow
      PGPASSWORD: ${WRITER_PASSWORD:?}
      FLOW_TX_ERRORS_ACCESS_NODE: ${ACCESS_NODE:?}
      FLOW_TX_ERRORS_EXECUTION_NODES: ${EXECUTION_NODES:-discover}
    depends_on:
      primary: { condition: service_healthy }

  api-on-primary:
    <<: *service
    environment:
      FLOW_TX_ERRORS_ROLE: api
      FLOW_TX_ERRORS_DATABASE_URL: postgres://reader@primary/flow
      PGPASSWORD: ${READER_PASSWORD:?}
    ports: ['127.0.0.1:8071:8071', '127.0.0.1:9010:9010']
    depends_on: [indexer]

  api-on-replica:
    <<: *service
    environment:
      FLOW_TX_ERRORS_ROLE: api
      FLOW_TX_ERRORS_DATABASE_URL: postgres://reader@replica/flow
      PGPASSWORD: ${READER_PASSWORD:?}
    ports: ['127.0.0.1:8072:8071', '127.0.0.1:9011:9010']
    depends_on:
      indexer: { condition: service_started }
      replica: { condition: service_healthy }

volumes:
  primary:
  replica:
