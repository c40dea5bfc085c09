# One machine: rainmerge, Apache Kafka, Postgres and Prometheus. Run ./make-secrets first.
name: rainmerge

services:
  rainmerge:
    build: ../..
    restart: unless-stopped
    stop_grace_period: 30s
    read_only: true
    cap_drop: [ALL]
    environment:
      RAINMERGE_CONFIG: /etc/rainmerge/rainmerge.toml
      RAINMERGE_DATABASE_URL_FILE: /run/secrets/database-url
      RAINMERGE_TOKENS_FILE: /run/secrets/tokens
    secrets: [database-url, tokens]
    volumes:
      # On disk, for the answers of slow readers.
      - /tmp
      - ./rainmerge.toml:/etc/rainmerge/rainmerge.toml:ro
      - blobs:/var/lib/rainmerge
    ports: ["127.0.0.1:8080:8080"]
    depends_on: [kafka, postgres]

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: rainmerge
      POSTGRES_PASSWORD_FILE: /run/secrets/database-password
    secrets: [database-password]
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --username=rainmerge]

  kafka:
    image: apache/kafka:4.0.0
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      # A topic that the broker made by itself would refuse large radar files.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]
    ports: ["127.0.0.1:9092:9092"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    secrets: [read-token]
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

secrets:
  database-password: { file: secrets/database-password }
  database-url: { file: secrets/database-url }
  read-token: { file: secrets/read-token }
  tokens: { file: secrets/tokens }

volumes:
  blobs:
  kafka:
  postgres:
  prometheus:
