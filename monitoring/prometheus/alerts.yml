# docs/monitoring.md says what to do about each. They need Prometheus 2.42 or later.
#
# "runbook" leads to that page if the external label stream_pace_docs is the address of the built
# manual, and otherwise to the alert in Prometheus.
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
          remedy: "If the agents' values have changed scale for good, raise the market's epoch. Otherwise regret shrinks as items arrive."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampaceregrethigh
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceRegretHigh{{ end }}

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
          remedy: "See to any flooding agent first. Otherwise look in stream-pace status for one enormous value, fix its producer and raise the epoch."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampaceagentstarved
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceAgentStarved{{ end }}

      - alert: StreamPaceAgentFloored
        expr: |
          max by (app, market) (last_over_time(stream_pace_fairness_floored_agents[5m])) > 0
          and max by (app, market) (delta(stream_pace_fairness_last_seq{scope="total"}[15m])) > 0
        for: 5m
        keep_firing_for: 10m
        labels:
          severity: warning
        annotations:
          summary: "An agent of {{ $labels.market }} in {{ $labels.app }} bids, and all its values are below min_value."
          agents: >-
            {{ range printf "topk(5, max by (agent) (stream_pace_fairness_agent_floored{app=%q,market=%q}) > 0)"
            $labels.app $labels.market | query | sortByLabel "agent" }}{{ .Labels.agent }} {{ end }}
          remedy: "Check the scale of the agent's values. If they are right, lower its floor and raise the epoch."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampaceagentfloored
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceAgentFloored{{ end }}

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
          remedy: "The agent is catching up after a silence, or its values have grown. That ends by itself, and raising the epoch ends it at once."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampaceagentflooding
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceAgentFlooding{{ end }}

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
          remedy: "Report the case as a fault. Decisions are not affected."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampacehindsightuncertified
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceHindsightUncertified{{ end }}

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
          remedy: "Run stream-pace verify, and check the cluster for unclean leader elections."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampacesequencebroken
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceSequenceBroken{{ end }}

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
          remedy: "Read the monitor's log. Decisions are not affected."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampacemonitorfailing
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceMonitorFailing{{ end }}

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
          remedy: "Raise the monitor's --interval, or add monitors."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampacemonitorlagging
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceMonitorLagging{{ end }}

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
          remedy: "Check that every --shard from 0 up is running, with the same --shards."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampacepartitionsunmonitored
            {{- else }}{{ $externalURL }}/alerts?search=StreamPacePartitionsUnmonitored{{ end }}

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
          remedy: "Check that the monitor runs, and read its log. Decisions are not affected."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampacehindsightstale
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceHindsightStale{{ end }}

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
          remedy: "Check the brokers and the network, and restart any process that has given up."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampacekafkaunreachable
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceKafkaUnreachable{{ end }}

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
          remedy: "Check that process's network and its log."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampaceprocesscutoff
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceProcessCutOff{{ end }}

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
          remedy: "If transactions are slow, look at the brokers. If the worker is at a full core, add workers."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampacelaggrowing
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceLagGrowing{{ end }}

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
          remedy: "Run stream-pace tail rejected to see why, and fix the producer or the markets file."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampacerejectssurging
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceRejectsSurging{{ end }}

      - alert: StreamPaceSchemaRegistryUnavailable
        expr: |
          max by (app) (stream_pace_schema_registry_wait_seconds) > 60
        labels:
          severity: critical
        annotations:
          summary: "Items of {{ $labels.app }} are waiting for the schema registry."
          remedy: "Check the registry and its login. Nothing is lost, and the partition goes on once it answers."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampaceschemaregistryunavailable
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceSchemaRegistryUnavailable{{ end }}

      - alert: StreamPaceMarketsFileRefused
        expr: |
          min by (app) (stream_pace_markets_file_accepted) == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "A worker of {{ $labels.app }} refused the latest markets file, and would not start with it."
          remedy: "Run stream-pace check on the file, and fix it before any worker restarts."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampacemarketsfilerefused
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceMarketsFileRefused{{ end }}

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
          remedy: "Read the worker's last log line, and restart it. Other workers take its partitions meanwhile."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampaceworkerdown
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceWorkerDown{{ end }}

      # Rejects and other faults of the caller do not count.
      - alert: StreamPaceFrontFailing
        expr: |
          sum by (app) (rate(stream_pace_front_calls_total{status=~"429|499|5.."}[5m]))
          > 0.05 * sum by (app) (rate(stream_pace_front_calls_total[5m]))
        for: 5m
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: "Over one in twenty HTTP calls to {{ $labels.app }} fails."
          remedy: "For 503, check Kafka. For 504 and 499, check the workers and their lag. For 429, check those first, and then add fronts."
          runbook: >-
            {{ with $externalLabels.stream_pace_docs }}{{ . }}/monitoring.html#streampacefrontfailing
            {{- else }}{{ $externalURL }}/alerts?search=StreamPaceFrontFailing{{ end }}
