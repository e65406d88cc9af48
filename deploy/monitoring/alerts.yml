# Prometheus alert rules. They take the workers to be scraped under the job name `stream-engine`.
groups:
  - name: stream-engine
    rules:
      # Every other alert needs a series to look at, and a target that has vanished has none.
      - alert: StreamEngineNoWorkers
        expr: absent(up{job="stream-engine"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Prometheus finds no worker that answers.
          description: Check that the workers run, and that they are scraped under the job name stream-engine.

      - alert: StreamEngineWorkerDown
        expr: up{job="stream-engine"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          description: Its graphs move to the other workers. Check that it is running, and that the scraper has the token.

      - alert: StreamEngineWorkerNotReady
        expr: stream_engine_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has been recovering or stuck for ten minutes."
          description: Its graphs wait until it is ready. Read its log, and check that it reaches Kafka.

      - alert: StreamEngineNoIntake
        # An intake that keeps failing works for a moment now and then, which must not restart the wait.
        expr: avg_over_time(sum(stream_engine_intake)[2m:15s]) < 0.5
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No worker reads the input.
          description: Updates pile up in Kafka. Check that the workers reach the broker.

      - alert: StreamEngineProblems
        # A problem may clear between two attempts, which must not restart the wait.
        expr: max_over_time(stream_engine_problems[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps reporting a problem."
          description: The dashboard, /api/problems and its log say what it is.

      - alert: StreamEngineGraphHalted
        expr: stream_engine_graph_halted == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The graph {{ $labels.graph }} is halted."
          description: The dashboard names the rule and the limit. Change the rule, or raise the limit.

      - alert: StreamEngineFallingBehind
        expr: >-
          (stream_engine_input_lag > 10000 and deriv(stream_engine_input_lag[10m]) > 0)
          or (stream_engine_journal_lag > 100 and deriv(stream_engine_journal_lag[10m]) > 0)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The lag of {{ $labels.instance }} keeps growing."
          description: Look for a costly rule on the dashboard, or add workers.

      - alert: StreamEngineSlowBatches
        expr: histogram_quantile(0.99, sum by (le) (rate(stream_engine_batch_latency_seconds_bucket[10m]))) > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One batch in a hundred takes more than five seconds.
          description: Look for a costly rule on the dashboard, and at the broker's health.

      - alert: StreamEngineRecoveringOften
        expr: increase(stream_engine_recoveries_total[15m]) > 50
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps failing and starting again."
          description: Its intake or its partitions go back to what is committed each time. Its log has the causes.

      - alert: StreamEngineRedisDown
        expr: stream_engine_redis_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not reach Redis."
          description: The stream goes on, but look-ups and feeds are down, and a recovery will take longer.

      - alert: StreamEngineRejectingMessages
        expr: sum(rate(stream_engine_rejected_total[10m])) > 0.01 * sum(rate(stream_engine_updates_total[10m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than one message is rejected for every hundred updates.
          description: The Rejected feed has the reason and the source of each.

      - alert: StreamEngineWatermarkStuck
        expr: >-
          changes(stream_engine_graph_watermark_seconds[1h]) == 0
          and changes(stream_engine_graph_batch[1h]) > 10
          and stream_engine_graph_predictions > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The graph {{ $labels.graph }} takes updates, but its watermark has stood still for an hour."
          description: Its predictions cannot settle. Look for a lagging input partition, or for late events.

      - alert: StreamEngineRuleDrift
        expr: >-
          sum by (graph, rule) (increase(stream_engine_rule_fulfilled_total[6h]))
          / (sum by (graph, rule) (increase(stream_engine_rule_fulfilled_total[6h])
                                   + increase(stream_engine_rule_expired_total[6h])) > 200)
          < on (rule) group_left () 0.5 * max by (rule) (stream_engine_rule_confidence)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The rule {{ $labels.rule }} comes true less than half as often as it claims in {{ $labels.graph }}."
          description: The data has changed since the rule was written. Mine the rules again, or lower its confidence.
