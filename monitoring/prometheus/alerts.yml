# docs/monitoring.md says what to do about each. They need Prometheus 2.42 or later.
#
# Alerts on a market drop the instance label, and last_over_time and keep_firing_for carry them
# across a restart of the monitor. "agents" names up to five of those concerned.
groups:
  - name: stream-pace-fairness
    rules:
      - alert: StreamPaceRegretHigh
        expr: |
          max by (app, market) (last_over_time(stream_pace_fairness_settled_regret[5m])) > 0.1
          and max by (app, market) (delta(stream_pace_fairness_last_seq{scope="total"}[15m])) > 0
        for: 30m
        keep_firing_for: 10m
        labels:
          severity: warning
        annotations:
          summary: "An agent of {{ $labels.market }} in {{ $labels.app }} lacks over 10% of its fair utility."
          agents: >-
            {{ range printf "topk(5, max by (agent) (stream_pace_fairness_agent_judged_regret{app=%q,market=%q}) > 0.1)"
            $labels.app $labels.market | query | sortByLabel "agent" }}{{ .Labels.agent }} {{ end }}
          runbook: docs/monitoring.md#streampaceregrethigh

      - alert: StreamPaceAgentStarved
        expr: |
          max by (app, market) (last_over_time(stream_pace_fairness_starved_agents[5m])) > 0
          and max by (app, market) (delta(stream_pace_fairness_last_seq{scope="total"}[15m])) > 0
        for: 5m
        keep_firing_for: 10m
        labels:
          severity: warning
        annotations:
          summary: "An agent of {{ $labels.market }} in {{ $labels.app }} keeps bidding, and wins almost nothing."
          agents: >-
            {{ range printf "topk(5, max by (agent) (stream_pace_fairness_agent_starved{app=%q,market=%q}) > 0)"
            $labels.app $labels.market | query | sortByLabel "agent" }}{{ .Labels.agent }} {{ end }}
          runbook: docs/monitoring.md#streampaceagentstarved

      - alert: StreamPaceAgentFlooding
        expr: |
          max by (app, market) (last_over_time(stream_pace_fairness_flooding_agents[5m])) > 0
          and max by (app, market) (delta(stream_pace_fairness_last_seq{scope="total"}[15m])) > 0
        for: 3m
        keep_firing_for: 10m
        labels:
          severity: warning
        annotations:
          summary: "An agent of {{ $labels.market }} in {{ $labels.app }} takes far more items than is fair."
          agents: >-
            {{ range printf "topk(5, max by (agent) (stream_pace_fairness_agent_flooding{app=%q,market=%q}) > 0)"
            $labels.app $labels.market | query | sortByLabel "agent" }}{{ .Labels.agent }} {{ end }}
          runbook: docs/monitoring.md#streampaceagentflooding

      - alert: StreamPaceHindsightUncertified
        expr: |
          min by (app, market) (last_over_time(stream_pace_fairness_hindsight_certified[5m])) == 0
          and max by (app, market) (delta(stream_pace_fairness_last_seq{scope="total"}[15m])) > 0
        for: 15m
        keep_firing_for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Hindsight for {{ $labels.market }} in {{ $labels.app }} is not certified as optimal."
          runbook: docs/monitoring.md#streampacehindsightuncertified

  - name: stream-pace-monitor
    rules:
      # The second part catches a count that was above 0 at its first scrape.
      - alert: StreamPaceSequenceBroken
        expr: |
          sum by (app, kind) (increase(stream_pace_monitor_sequence_breaks_total[1h])) > 0
          or sum by (app, kind) (
            stream_pace_monitor_sequence_breaks_total unless last_over_time(stream_pace_monitor_sequence_breaks_total[1h] offset 1h)
          ) > 0
        keep_firing_for: 10m
        labels:
          severity: critical
        annotations:
          summary: "Decisions of {{ $labels.app }} have a {{ $labels.kind }} in seq. Run stream-pace verify."
          runbook: docs/monitoring.md#streampacesequencebroken

      - alert: StreamPaceMonitorFailing
        expr: |
          sum by (app, market) (increase(stream_pace_monitor_failures_total[15m])) > 0
          or sum by (app, market) (
            stream_pace_monitor_failures_total unless last_over_time(stream_pace_monitor_failures_total[15m] offset 15m)
          ) > 0
        keep_firing_for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The monitor has failed on {{ $labels.market }} in {{ $labels.app }}."
          runbook: docs/monitoring.md#streampacemonitorfailing

      - alert: StreamPaceMonitorLagging
        expr: |
          max by (app) (last_over_time(stream_pace_monitor_lag_offsets[5m])) > 100000
          and deriv(max by (app) (stream_pace_monitor_lag_offsets)[10m:30s]) >= 0
        for: 15m
        keep_firing_for: 10m
        labels:
          severity: warning
        annotations:
          summary: "A monitor of {{ $labels.app }} is far behind, and is not catching up."
          runbook: docs/monitoring.md#streampacemonitorlagging

      - alert: StreamPacePartitionsUnmonitored
        expr: |
          max by (app) (max_over_time(stream_pace_monitor_app_partitions[1h])) > (
            count by (app) (count by (app, partition) (stream_pace_monitor_partition_lag_offsets))
            or 0 * max by (app) (max_over_time(stream_pace_monitor_app_partitions[1h]))
          )
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "No monitor reads some partitions of {{ $labels.app }}."
          runbook: docs/monitoring.md#streampacepartitionsunmonitored

      # An idle market's report still counts as brought up to date.
      - alert: StreamPaceHindsightStale
        expr: |
          time() - min by (app) (stream_pace_fairness_last_success_timestamp_seconds) > 600
          or up{job="stream-pace-monitor"} == 0
          or absent(up{job="stream-pace-monitor"})
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The monitor's reports are not being brought up to date."
          runbook: docs/monitoring.md#streampacehindsightstale

  - name: stream-pace-pipeline
    rules:
      # It needs no clocks to agree, and goes on firing after the processes have given up and gone.
      - alert: StreamPaceKafkaUnreachable
        expr: |
          count by (app) (present_over_time(stream_pace_kafka_last_contact_timestamp_seconds[1h]))
          unless count by (app) (changes(stream_pace_kafka_last_contact_timestamp_seconds[2m]) > 0)
        for: 1m
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: "No process of {{ $labels.app }} hears from Kafka."
          runbook: docs/monitoring.md#streampacekafkaunreachable

      - alert: StreamPaceProcessCutOff
        expr: |
          changes(stream_pace_kafka_last_contact_timestamp_seconds[2m]) == 0
          and on (app) changes(stream_pace_kafka_last_contact_timestamp_seconds[2m]) > 0
        for: 1m
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} does not hear from Kafka, though others of {{ $labels.app }} do."
          runbook: docs/monitoring.md#streampaceprocesscutoff

      # By partition and not by worker, so that a rebalance does not start the wait again.
      - alert: StreamPaceLagGrowing
        expr: |
          max by (app, job, partition) (stream_pace_lag_offsets) > 10000
          and deriv(max by (app, job, partition) (stream_pace_lag_offsets)[10m:30s]) > 0
        for: 15m
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: "Partition {{ $labels.partition }} of {{ $labels.app }} keeps falling further behind."
          runbook: docs/monitoring.md#streampacelaggrowing

      # The last line stands in for the decided items of workers that have no market at all.
      - alert: StreamPaceRejectsSurging
        expr: |
          sum by (app, job) (rate(stream_pace_items_rejected_total[5m])) > 0.1
          and sum by (app, job) (rate(stream_pace_items_rejected_total[5m])) > 0.05 * (
            sum by (app, job) (rate(stream_pace_items_decided_total[5m]))
            or 0 * sum by (app, job) (stream_pace_worker_partitions)
          )
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.app }} rejects more than one record for every twenty that it decides."
          runbook: docs/monitoring.md#streampacerejectssurging

      - alert: StreamPaceSchemaRegistryUnavailable
        expr: |
          max by (app) (stream_pace_schema_registry_wait_seconds) > 60
        labels:
          severity: critical
        annotations:
          summary: "Items of {{ $labels.app }} are waiting for the schema registry."
          runbook: docs/monitoring.md#streampaceschemaregistryunavailable

      - alert: StreamPaceMarketsFileRefused
        expr: |
          min by (app) (stream_pace_markets_file_accepted) == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "A worker of {{ $labels.app }} refused the latest markets file, and would not start with it."
          runbook: docs/monitoring.md#streampacemarketsfilerefused

      # The last part notices an app whose workers are all gone, beside another app's.
      - alert: StreamPaceWorkerDown
        expr: |
          up{job="stream-pace-worker"} == 0
          or absent(up{job="stream-pace-worker"})
          or (
            count by (app) (present_over_time(stream_pace_worker_partitions[1h]))
            unless count by (app) (stream_pace_worker_partitions)
          )
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "A worker does not answer, or none can be found."
          runbook: docs/monitoring.md#streampaceworkerdown
