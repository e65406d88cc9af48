apiVersion: v1
kind: ConfigMap
metadata:
  name: stream-engine
  labels:
    app.kubernetes.io/name: stream-engine
data:
  # Any setting of `stream-engine serve`, except secrets.
  settings.toml: |
    rules = "/etc/stream-engine/service.rules"
    kafka = "kafka:9092"
    redis = "redis://redis:6379"
    # Workers pass the API's token to each other over plain HTTP, inside the cluster. This also lets the passwords of
    # Kafka and Redis go without TLS, so set `kafka_tls` and use rediss:// if they have any.
    allow_cleartext = true
  # The rules of a new service. Change those of a running one with `stream-engine rules apply`.
  service.rules: |
    RULE mutual
      MATCH (a)-[:follows]->(b)-[:follows]->(a)
      WHERE a <> b
      DEDUCE (a)-[:friend]->(b);
