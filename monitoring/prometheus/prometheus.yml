global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # Compose's DNS gives one address for each running replica.
  - job_name: stream-pace-worker
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 9464
        refresh_interval: 10s
  # Its figures change once per report, and with many markets a scrape is large.
  - job_name: stream-pace-monitor
    scrape_interval: 15s
    scrape_timeout: 15s
    static_configs:
      - targets: ["monitor:9465"]
  - job_name: stream-pace-front
    static_configs:
      - targets: ["front:8080"]
