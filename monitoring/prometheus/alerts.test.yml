# promtool test rules alerts.test.yml. Each case has a series that must fire beside some that must not.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: regret stays high, but not on an idle market or in another app's market of the same name
    external_url: https://prometheus.example
    interval: 1m
    input_series:
      - { series: 'stream_pace_fairness_settled_regret{app="a",market="m"}', values: 0.2x70 }
      - { series: 'stream_pace_fairness_last_seq{app="a",market="m",scope="total"}', values: 0+100x70 }
      - { series: 'stream_pace_fairness_agent_judged_regret{app="a",market="m",agent="short"}', values: 0.2x70 }
      - { series: 'stream_pace_fairness_agent_judged_regret{app="a",market="m",agent="fine"}', values: 0.02x70 }
      - { series: 'stream_pace_fairness_settled_regret{app="b",market="m"}', values: 0.02x70 }
      - { series: 'stream_pace_fairness_last_seq{app="b",market="m",scope="total"}', values: 0+100x70 }
      - { series: 'stream_pace_fairness_settled_regret{app="a",market="idle"}', values: 0.2x70 }
      - { series: 'stream_pace_fairness_last_seq{app="a",market="idle",scope="total"}', values: 500x70 }
    alert_rule_test:
      - { eval_time: 25m, alertname: StreamPaceRegretHigh }
      - eval_time: 40m
        alertname: StreamPaceRegretHigh
        exp_alerts:
          - exp_labels: { severity: warning, app: a, market: m }
            exp_annotations:
              summary: An agent of m in a lacks over 10% of its fair utility.
              agents: "short "
              remedy: &RegretHigh "If the agents' values have changed scale for good, raise the market's epoch. Otherwise regret shrinks as items arrive."
              runbook: https://prometheus.example/alerts?search=StreamPaceRegretHigh

  - name: starvation goes on firing while the monitor is replaced and catches up, and then ends
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'stream_pace_fairness_starved_agents{app="a",market="m",instance="old"}', values: 1x9 stale }
      - { series: 'stream_pace_fairness_last_seq{app="a",market="m",scope="total",instance="old"}', values: 0+100x9 stale }
      - { series: 'stream_pace_fairness_starved_agents{app="a",market="m",instance="new"}', values: _x14 0x4 1x9 0x40 }
      - { series: 'stream_pace_fairness_last_seq{app="a",market="m",scope="total",instance="new"}', values: _x14 0+100x56 }
      - { series: 'stream_pace_fairness_agent_starved{app="a",market="m",agent="x"}', values: 1x70 }
      - { series: 'stream_pace_fairness_starved_agents{app="a",market="brief"}', values: 1x2 0x60 }
      - { series: 'stream_pace_fairness_last_seq{app="a",market="brief",scope="total"}', values: 0+100x70 }
    alert_rule_test:
      - { eval_time: 4m, alertname: StreamPaceAgentStarved }
      - eval_time: 8m
        alertname: StreamPaceAgentStarved
        exp_alerts:
          - exp_labels: { severity: warning, app: a, market: m }
            exp_annotations:
              summary: An agent of m in a keeps bidding, and wins almost nothing.
              agents: "x "
              remedy: &AgentStarved "See to any flooding agent first. Otherwise look in stream-pace status for one enormous value, fix its producer and raise the epoch."
              runbook: https://docs.example/monitoring.html#streampaceagentstarved
      - eval_time: 17m
        alertname: StreamPaceAgentStarved
        exp_alerts:
          - exp_labels: { severity: warning, app: a, market: m }
            exp_annotations:
              summary: An agent of m in a keeps bidding, and wins almost nothing.
              agents: "x "
              remedy: *AgentStarved
              runbook: https://docs.example/monitoring.html#streampaceagentstarved
      - { eval_time: 45m, alertname: StreamPaceAgentStarved }

  - name: an agent whose values stay below the floor, but not one whose first few were
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'stream_pace_fairness_floored_agents{app="a",market="m"}', values: 1x20 }
      - { series: 'stream_pace_fairness_agent_floored{app="a",market="m",agent="x"}', values: 1x20 }
      - { series: 'stream_pace_fairness_agent_floored{app="a",market="m",agent="y"}', values: 0x20 }
      - { series: 'stream_pace_fairness_last_seq{app="a",market="m",scope="total"}', values: 0+100x20 }
      - { series: 'stream_pace_fairness_floored_agents{app="a",market="brief"}', values: 1x2 0x20 }
      - { series: 'stream_pace_fairness_last_seq{app="a",market="brief",scope="total"}', values: 0+100x20 }
    alert_rule_test:
      - eval_time: 10m
        alertname: StreamPaceAgentFloored
        exp_alerts:
          - exp_labels: { severity: warning, app: a, market: m }
            exp_annotations:
              summary: An agent of m in a bids, and all its values are below min_value.
              agents: "x "
              remedy: "Check the scale of the agent's values. If they are right, lower its floor and raise the epoch."
              runbook: https://docs.example/monitoring.html#streampaceagentfloored

  - name: a flood in a market whose agents have no series, but not a brief one
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'stream_pace_fairness_flooding_agents{app="a",market="m"}', values: 1x20 }
      - { series: 'stream_pace_fairness_last_seq{app="a",market="m",scope="total"}', values: 0+100x70 }
      - { series: 'stream_pace_fairness_flooding_agents{app="a",market="brief"}', values: 0x3 1 0x20 }
      - { series: 'stream_pace_fairness_last_seq{app="a",market="brief",scope="total"}', values: 0+100x70 }
    alert_rule_test:
      - eval_time: 10m
        alertname: StreamPaceAgentFlooding
        exp_alerts:
          - exp_labels: { severity: warning, app: a, market: m }
            exp_annotations:
              summary: An agent of m in a takes far more items than is fair.
              agents: ""
              remedy: &AgentFlooding "The agent is catching up after a silence, or its values have grown. That ends by itself, and raising the epoch ends it at once."
              runbook: https://docs.example/monitoring.html#streampaceagentflooding

  - name: hindsight stays uncertified on a busy market
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'stream_pace_fairness_hindsight_certified{app="a",market="busy"}', values: 0x30 }
      - { series: 'stream_pace_fairness_hindsight_certified{app="a",market="fine"}', values: 0x5 1x25 }
      - { series: 'stream_pace_fairness_hindsight_certified{app="a",market="idle"}', values: 0x30 }
      - { series: 'stream_pace_fairness_last_seq{app="a",market="busy",scope="total"}', values: 0+100x70 }
      - { series: 'stream_pace_fairness_last_seq{app="a",market="fine",scope="total"}', values: 0+100x70 }
      - { series: 'stream_pace_fairness_last_seq{app="a",market="idle",scope="total"}', values: 9x30 }
    alert_rule_test:
      - { eval_time: 10m, alertname: StreamPaceHindsightUncertified }
      - eval_time: 20m
        alertname: StreamPaceHindsightUncertified
        exp_alerts:
          - exp_labels: { severity: warning, app: a, market: busy }
            exp_annotations:
              summary: Hindsight for busy in a is not certified as optimal.
              remedy: &HindsightUncertified "Report the case as a fault. Decisions are not affected."
              runbook: https://docs.example/monitoring.html#streampacehindsightuncertified

  - name: a break in seq, whether it is new or was there at the first scrape, and not for ever
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'stream_pace_monitor_sequence_breaks_total{app="a",kind="gap"}', values: 0x9 1x140 }
      - { series: 'stream_pace_monitor_sequence_breaks_total{app="a",kind="repeat"}', values: 0x150 }
      - { series: 'stream_pace_monitor_sequence_breaks_total{app="b",kind="repeat"}', values: 2x150 }
    alert_rule_test:
      - eval_time: 15m
        alertname: StreamPaceSequenceBroken
        exp_alerts:
          - exp_labels: { severity: critical, app: a, kind: gap }
            exp_annotations:
              summary: Decisions of a have a gap in seq. Run stream-pace verify.
              remedy: &SequenceBroken "Run stream-pace verify, and check the cluster for unclean leader elections."
              runbook: https://docs.example/monitoring.html#streampacesequencebroken
          - exp_labels: { severity: critical, app: b, kind: repeat }
            exp_annotations:
              summary: Decisions of b have a repeat in seq. Run stream-pace verify.
              remedy: *SequenceBroken
              runbook: https://docs.example/monitoring.html#streampacesequencebroken
      - { eval_time: 100m, alertname: StreamPaceSequenceBroken }

  - name: a market's reports fail
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'stream_pace_monitor_failures_total{app="a",market="m"}', values: 0x5 1+1x20 }
      - { series: 'stream_pace_monitor_failures_total{app="a",market="fine"}', values: 0x30 }
    alert_rule_test:
      - { eval_time: 4m, alertname: StreamPaceMonitorFailing }
      - eval_time: 10m
        alertname: StreamPaceMonitorFailing
        exp_alerts:
          - exp_labels: { severity: warning, app: a, market: m }
            exp_annotations:
              summary: The monitor has failed on m in a.
              remedy: &MonitorFailing "Read the monitor's log. Decisions are not affected."
              runbook: https://docs.example/monitoring.html#streampacemonitorfailing

  - name: a monitor falls behind, unlike one that is catching up
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'stream_pace_monitor_lag_offsets{app="a"}', values: 200000+1000x30 }
      - { series: 'stream_pace_monitor_lag_offsets{app="b"}', values: 900000-1000x30 }
    alert_rule_test:
      - { eval_time: 10m, alertname: StreamPaceMonitorLagging }
      - eval_time: 20m
        alertname: StreamPaceMonitorLagging
        exp_alerts:
          - exp_labels: { severity: warning, app: a }
            exp_annotations:
              summary: A monitor of a is far behind, and is not catching up.
              remedy: &MonitorLagging "Raise the monitor's --interval, or add monitors."
              runbook: https://docs.example/monitoring.html#streampacemonitorlagging

  - name: two monitors read the same shard, and later an app's only monitor goes
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'stream_pace_monitor_app_partitions{app="a"}', values: 2x40 }
      - { series: 'stream_pace_monitor_partition_lag_offsets{app="a",partition="0",instance="x"}', values: 0x40 }
      - { series: 'stream_pace_monitor_partition_lag_offsets{app="a",partition="0",instance="y"}', values: 0x40 }
      - { series: 'stream_pace_monitor_app_partitions{app="b"}', values: 1x15 stale }
      - { series: 'stream_pace_monitor_partition_lag_offsets{app="b",partition="0",instance="z"}', values: 0x15 stale }
    alert_rule_test:
      - eval_time: 12m
        alertname: StreamPacePartitionsUnmonitored
        exp_alerts:
          - exp_labels: { severity: warning, app: a }
            exp_annotations:
              summary: No monitor reads some partitions of a.
              remedy: &PartitionsUnmonitored "Check that every --shard from 0 up is running, with the same --shards."
              runbook: https://docs.example/monitoring.html#streampacepartitionsunmonitored
      - eval_time: 30m
        alertname: StreamPacePartitionsUnmonitored
        exp_alerts:
          - exp_labels: { severity: warning, app: a }
            exp_annotations:
              summary: No monitor reads some partitions of a.
              remedy: *PartitionsUnmonitored
              runbook: https://docs.example/monitoring.html#streampacepartitionsunmonitored
          - exp_labels: { severity: warning, app: b }
            exp_annotations:
              summary: No monitor reads some partitions of b.
              remedy: *PartitionsUnmonitored
              runbook: https://docs.example/monitoring.html#streampacepartitionsunmonitored

  - name: one report goes stale, and later the monitor goes down
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'stream_pace_fairness_last_success_timestamp_seconds{app="a",market="failing"}', values: 0x30 stale }
      - { series: 'stream_pace_fairness_last_success_timestamp_seconds{app="b",market="idle"}', values: 0+60x30 stale }
      - { series: 'up{job="stream-pace-monitor"}', values: 0x3 1x26 0x30 }
    alert_rule_test:
      - { eval_time: 15m, alertname: StreamPaceHindsightStale }
      - eval_time: 25m
        alertname: StreamPaceHindsightStale
        exp_alerts:
          - exp_labels: { severity: warning, app: a }
            exp_annotations:
              summary: The monitor's reports are not being brought up to date.
              remedy: &HindsightStale "Check that the monitor runs, and read its log. Decisions are not affected."
              runbook: https://docs.example/monitoring.html#streampacehindsightstale
      - eval_time: 45m
        alertname: StreamPaceHindsightStale
        exp_alerts:
          - exp_labels: { severity: warning, job: stream-pace-monitor }
            exp_annotations:
              summary: The monitor's reports are not being brought up to date.
              remedy: *HindsightStale
              runbook: https://docs.example/monitoring.html#streampacehindsightstale

  - name: one app loses Kafka and its processes give up, while one process of another app is cut off
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'stream_pace_kafka_last_contact_timestamp_seconds{app="a",instance="w"}', values: 0+60x10 600x4 stale }
      - { series: 'stream_pace_kafka_last_contact_timestamp_seconds{app="b",instance="x"}', values: 0+60x40 }
      - { series: 'stream_pace_kafka_last_contact_timestamp_seconds{app="b",instance="y"}', values: 0+60x10 600x30 }
    alert_rule_test:
      - { eval_time: 9m, alertname: StreamPaceKafkaUnreachable }
      - { eval_time: 9m, alertname: StreamPaceProcessCutOff }
      - eval_time: 14m
        alertname: StreamPaceKafkaUnreachable
        exp_alerts:
          - exp_labels: { severity: critical, app: a }
            exp_annotations:
              summary: No process of a hears from Kafka.
              remedy: &KafkaUnreachable "Check the brokers and the network, and restart any process that has given up."
              runbook: https://docs.example/monitoring.html#streampacekafkaunreachable
      - eval_time: 30m
        alertname: StreamPaceKafkaUnreachable
        exp_alerts:
          - exp_labels: { severity: critical, app: a }
            exp_annotations:
              summary: No process of a hears from Kafka.
              remedy: *KafkaUnreachable
              runbook: https://docs.example/monitoring.html#streampacekafkaunreachable
      - eval_time: 14m
        alertname: StreamPaceProcessCutOff
        exp_alerts:
          - exp_labels: { severity: warning, app: b, instance: y }
            exp_annotations:
              summary: y does not hear from Kafka, though others of b do.
              remedy: &ProcessCutOff "Check that process's network and its log."
              runbook: https://docs.example/monitoring.html#streampaceprocesscutoff

  - name: lag grows across a rebalance, unlike a backlog that is being worked off or an idle partition
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'stream_pace_lag_offsets{app="a",instance="x",partition="0"}', values: 20000+1000x9 stale }
      - { series: 'stream_pace_lag_offsets{app="a",instance="y",partition="0"}', values: _x10 30000+1000x20 }
      - { series: 'stream_pace_lag_offsets{app="a",instance="x",partition="1"}', values: 900000-1000x30 }
      - { series: 'stream_pace_lag_offsets{app="a",instance="x",partition="2"}', values: 0x30 }
    alert_rule_test:
      - { eval_time: 10m, alertname: StreamPaceLagGrowing }
      - eval_time: 20m
        alertname: StreamPaceLagGrowing
        exp_alerts:
          - exp_labels: { severity: critical, app: a, partition: "0" }
            exp_annotations:
              summary: Partition 0 of a keeps falling further behind.
              remedy: &LagGrowing "If transactions are slow, look at the brokers. If the worker is at a full core, add workers."
              runbook: https://docs.example/monitoring.html#streampacelaggrowing

  - name: rejects surge, unlike a few among many or a trickle on an idle app
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'stream_pace_items_rejected_total{app="surging"}', values: 0+600x30 }
      - { series: 'stream_pace_items_decided_total{app="surging"}', values: 0+6000x30 }
      - { series: 'stream_pace_items_rejected_total{app="usual"}', values: 0+60x30 }
      - { series: 'stream_pace_items_decided_total{app="usual"}', values: 0+600000x30 }
      - { series: 'stream_pace_items_rejected_total{app="idle"}', values: 0+1x30 }
      - { series: 'stream_pace_items_decided_total{app="idle"}', values: 0+0x30 }
    alert_rule_test:
      - { eval_time: 5m, alertname: StreamPaceRejectsSurging }
      - eval_time: 20m
        alertname: StreamPaceRejectsSurging
        exp_alerts:
          - exp_labels: { severity: warning, app: surging }
            exp_annotations:
              summary: surging rejects more than one record for every twenty that it decides.
              remedy: &RejectsSurging "Run stream-pace tail rejected to see why, and fix the producer or the markets file."
              runbook: https://docs.example/monitoring.html#streampacerejectssurging

  - name: one worker refuses the markets file
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'stream_pace_markets_file_accepted{app="a",instance="x"}', values: 1x5 0x9 }
      - { series: 'stream_pace_markets_file_accepted{app="a",instance="y"}', values: 1x15 }
    alert_rule_test:
      - { eval_time: 4m, alertname: StreamPaceMarketsFileRefused }
      - eval_time: 9m
        alertname: StreamPaceMarketsFileRefused
        exp_alerts:
          - exp_labels: { severity: warning, app: a }
            exp_annotations:
              summary: A worker of a refused the latest markets file, and would not start with it.
              remedy: &MarketsFileRefused "Run stream-pace check on the file, and fix it before any worker restarts."
              runbook: https://docs.example/monitoring.html#streampacemarketsfilerefused

  - name: a short wait for the schema registry is no alarm, and a long one is
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'stream_pace_schema_registry_wait_seconds{app="a",partition="0"}', values: 0 40 0 30 90 150 0 }
    alert_rule_test:
      - { eval_time: 1m, alertname: StreamPaceSchemaRegistryUnavailable }
      - { eval_time: 6m, alertname: StreamPaceSchemaRegistryUnavailable }
      - eval_time: 5m
        alertname: StreamPaceSchemaRegistryUnavailable
        exp_alerts:
          - exp_labels: { severity: critical, app: a }
            exp_annotations:
              summary: Items of a are waiting for the schema registry.
              remedy: &SchemaRegistryUnavailable "Check the registry and its login. Nothing is lost, and the partition goes on once it answers."
              runbook: https://docs.example/monitoring.html#streampaceschemaregistryunavailable

  - name: a worker stops answering, and later none is found, but a slow start is no alarm
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'up{job="stream-pace-worker",instance="a"}', values: _ 0 1x8 0x9 stale }
    alert_rule_test:
      - { eval_time: 4m, alertname: StreamPaceWorkerDown }
      - eval_time: 16m
        alertname: StreamPaceWorkerDown
        exp_alerts:
          - exp_labels: { severity: critical, job: stream-pace-worker, instance: a }
            exp_annotations:
              summary: A worker does not answer, or none can be found.
              remedy: &WorkerDown "Read the worker's last log line, and restart it. Other workers take its partitions meanwhile."
              runbook: https://docs.example/monitoring.html#streampaceworkerdown
      - eval_time: 30m
        alertname: StreamPaceWorkerDown
        exp_alerts:
          - exp_labels: { severity: critical, job: stream-pace-worker }
            exp_annotations:
              summary: A worker does not answer, or none can be found.
              remedy: *WorkerDown
              runbook: https://docs.example/monitoring.html#streampaceworkerdown

  - name: one app's workers all vanish, beside another app's
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'up{job="stream-pace-worker"}', values: 1x20 }
      - { series: 'stream_pace_worker_partitions{app="a"}', values: 6x5 stale }
      - { series: 'stream_pace_worker_partitions{app="b"}', values: 6x20 }
    alert_rule_test:
      - eval_time: 12m
        alertname: StreamPaceWorkerDown
        exp_alerts:
          - exp_labels: { severity: critical, app: a }
            exp_annotations:
              summary: A worker does not answer, or none can be found.
              remedy: *WorkerDown
              runbook: https://docs.example/monitoring.html#streampaceworkerdown

  - name: calls that time out are an alarm, and rejects or a few failures are not
    external_labels: { stream_pace_docs: "https://docs.example" }
    interval: 1m
    input_series:
      - { series: 'stream_pace_front_calls_total{app="a",status="200"}', values: 0+100x20 }
      - { series: 'stream_pace_front_calls_total{app="a",status="504"}', values: 0+10x20 }
      - { series: 'stream_pace_front_calls_total{app="b",status="422"}', values: 0+100x20 }
      - { series: 'stream_pace_front_calls_total{app="b",status="503"}', values: 0+2x20 }
      - { series: 'stream_pace_front_calls_total{app="idle",status="503"}', values: 7x20 }
    alert_rule_test:
      - { eval_time: 4m, alertname: StreamPaceFrontFailing }
      - eval_time: 12m
        alertname: StreamPaceFrontFailing
        exp_alerts:
          - exp_labels: { severity: critical, app: a }
            exp_annotations:
              summary: Over one in twenty HTTP calls to a fails.
              remedy: "For 503, check Kafka. For 504 and 499, check the workers and their lag. For 429, check those first, and then add fronts."
              runbook: https://docs.example/monitoring.html#streampacefrontfailing
