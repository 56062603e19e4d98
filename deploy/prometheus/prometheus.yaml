# The rules take a job to be one store with all its processes, and know it by a name that begins with flow-tx-errors.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: flow-tx-errors
    static_configs:
      - targets: ['127.0.0.1:8071']
