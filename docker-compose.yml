# One broker, Redis and one worker, for development. See docs/deploy.md.
name: stream-engine

services:
  kafka:
    image: apache/kafka:4.1.1
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      # A client is sent on to the address that its listener advertises, so containers and the host need one each.
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports:
      - 127.0.0.1:9092:9092
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 10s
      timeout: 20s
      start_period: 60s
    restart: unless-stopped

  redis:
    image: redis:7.2
    # It holds only what a worker can rebuild from Kafka.
    command: [redis-server, --save, ""]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s
    restart: unless-stopped

  worker:
    build:
      context: .
      dockerfile: deploy/Dockerfile
    environment:
      STREAM_ENGINE_RULES: /etc/stream-engine/service.rules
      STREAM_ENGINE_KAFKA: kafka:19092
      STREAM_ENGINE_REDIS: redis://redis:6379
      STREAM_ENGINE_WORKER_ID: worker-0
      # There is no other worker that would pass the token on to this one.
      STREAM_ENGINE_ADVERTISE_URL: http://127.0.0.1:6066
      STREAM_ENGINE_TOKEN: ${STREAM_ENGINE_TOKEN:?Set STREAM_ENGINE_TOKEN to a secret for the dashboard and the API}
    ports:
      - 127.0.0.1:6066:6066
    volumes:
      - type: bind
        source: ${RULES:-./stream_engine/demo/shop.rules}
        target: /etc/stream-engine/service.rules
        read_only: true
    depends_on:
      kafka:
        condition: service_healthy
      redis:
        condition: service_healthy
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:6066/readyz')"]
      interval: 10s
      start_period: 60s
    stop_grace_period: 60s
    restart: unless-stopped

volumes:
  kafka:
