# The whole pipeline on made-up data: docker compose up, then open the live page at
# http://127.0.0.1:9465 or Grafana at http://127.0.0.1:3000.
# Ask for decisions at http://127.0.0.1:8080/v1/decide.
# Add workers with --scale worker=N. docs/monitoring.md says what of this has been run.
x-stream-pace: &stream-pace
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  environment:
    STREAM_PACE_BOOTSTRAP: kafka:19092
    STREAM_PACE_METRICS_HOST: 0.0.0.0 # Within the container.
    STREAM_PACE_LOG_FORMAT: json
  depends_on:
    kafka: { condition: service_healthy }

x-checks: &checks
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 60s

services:
  kafka:
    image: apache/kafka:4.3.1
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    # Setting any of these discards the image's defaults, so all that a node needs is here.
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://0.0.0.0:19092,HOST://0.0.0.0:9092,CONTROLLER://kafka:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # The replay never ends. Each partition keeps 64 MiB, in segments small enough to be removed.
      KAFKA_LOG_RETENTION_HOURS: "24"
      KAFKA_LOG_RETENTION_BYTES: "67108864"
      KAFKA_LOG_SEGMENT_BYTES: "16777216"
      KAFKA_OFFSETS_TOPIC_SEGMENT_BYTES: "16777216"
      KAFKA_TRANSACTION_STATE_LOG_SEGMENT_BYTES: "16777216"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    healthcheck:
      <<: *checks
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]

  worker:
    <<: *stream-pace
    command: [worker, --markets, /etc/stream-pace/markets.toml, --metrics-port, "9464"]
    volumes: ["./examples:/etc/stream-pace:ro"]
    deploy: { replicas: 2 }
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/healthz')"]

  # With no login, since only this machine can reach it. docs/http.md says how to add one.
  front:
    <<: *stream-pace
    command: [serve, --host, 0.0.0.0, --no-login, --port, "8080"]
    ports: ["127.0.0.1:8080:8080"]
    stop_grace_period: 60s
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/readyz')"]

  monitor:
    <<: *stream-pace
    command: [monitor, --interval, "5", --state-dir, /var/lib/stream-pace, --metrics-port, "9465"]
    ports: ["127.0.0.1:9465:9465"]
    volumes: ["monitor:/var/lib/stream-pace"]
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9465/healthz')"]

  replay:
    <<: *stream-pace
    command:
      - replay
      - synthetic:notifications
      - --market=notifications
      - --arrivals=ergodic
      - --items=1000000000
      - --rate=10
    healthcheck:
      <<: *checks
      interval: 60s
      test: [CMD, stream-pace, status]

  prometheus:
    image: prom/prometheus:v3.14.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./monitoring/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]

  grafana:
    image: grafana/grafana:13.2.4
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./monitoring/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./monitoring/grafana/dashboards:/etc/grafana/dashboards:ro
    # Anyone on this machine may look, and nobody can log in: there is no admin account.
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_PLUGINS_PREINSTALL_AUTO_UPDATE: "false"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fairness.json
    depends_on:
      prometheus: { condition: service_healthy }
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]

volumes:
  kafka:
  monitor:
  prometheus:
