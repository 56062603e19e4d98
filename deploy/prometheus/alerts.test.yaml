# promtool test rules deploy/prometheus/alerts.test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 1m

tests:
  - name: the last target leaves, while another job stays
    interval: 1m
    input_series:
      - series: up{job="flow-tx-errors", instance="a"}
        values: 1x9 stale
      - series: up{job="node", instance="n"}
        values: 1x20
    alert_rule_test:
      - { eval_time: 14m, alertname: FlowTxErrorsAbsent, exp_alerts: [] }
      - eval_time: 16m
        alertname: FlowTxErrorsAbsent
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: Prometheus has no target in a job named flow-tx-errors.

  - name: one process stays away, one is restarted, and another job is down
    interval: 1m
    input_series:
      - series: up{job="flow-tx-errors", instance="a"}
        values: 1 0x9
      - series: up{job="flow-tx-errors", instance="b"}
        values: 1 1 1 1 0 1x5
      - series: up{job="node", instance="n"}
        values: 0x10
    alert_rule_test:
      - { eval_time: 2m, alertname: FlowTxErrorsDown, exp_alerts: [] }
      - eval_time: 4m
        alertname: FlowTxErrorsDown
        exp_alerts:
          - exp_labels: { severity: critical, job: flow-tx-errors, instance: a }
            exp_annotations:
              summary: a does not answer scrapes.

  - name: one process starts again and again, and one is upgraded once
    interval: 1m
    input_series:
      - series: process_start_time_seconds{job="flow-tx-errors", instance="a"}
        values: 0+60x5 300x40
      - series: process_start_time_seconds{job="flow-tx-errors", instance="b"}
        values: 0 60x45
      - series: process_start_time_seconds{job="node", instance="n"}
        values: 0+60x45
    alert_rule_test:
      - { eval_time: 3m, alertname: FlowTxErrorsRestarting, exp_alerts: [] }
      - eval_time: 5m
        alertname: FlowTxErrorsRestarting
        exp_alerts:
          - exp_labels: { severity: warning, job: flow-tx-errors, instance: a }
            exp_annotations:
              summary: a keeps restarting.
      - { eval_time: 40m, alertname: FlowTxErrorsRestarting, exp_alerts: [] }

  - name: one process stays not ready, and one recovers
    interval: 1m
    input_series:
      - series: flow_tx_errors_ready{job="flow-tx-errors", instance="a"}
        values: 1 0x10
      - series: flow_tx_errors_ready{job="flow-tx-errors", instance="b"}
        values: 1 0 0 0 1 0 0 0 1x3
    alert_rule_test:
      - { eval_time: 5m, alertname: FlowTxErrorsNotReady, exp_alerts: [] }
      - eval_time: 7m
        alertname: FlowTxErrorsNotReady
        exp_alerts:
          - exp_labels: { severity: critical, job: flow-tx-errors, instance: a }
            exp_annotations:
              summary: a is not ready; /readyz says why.

  - name: a write fails once; a restart resets a count
    interval: 1m
    input_series:
      - series: flow_tx_errors_write_errors_total{job="flow-tx-errors", instance="a"}
        values: 0x4 1x20
      - series: flow_tx_errors_write_errors_total{job="flow-tx-errors", instance="b"}
        values: 7x4 0x20
    alert_rule_test:
      - { eval_time: 4m, alertname: FlowTxErrorsWritesFailing, exp_alerts: [] }
      - eval_time: 6m
        alertname: FlowTxErrorsWritesFailing
        exp_alerts:
          - exp_labels: { severity: warning, job: flow-tx-errors, instance: a }
            exp_annotations:
              summary: a has failed to write to its store.
      - { eval_time: 20m, alertname: FlowTxErrorsWritesFailing, exp_alerts: [] }

  - name: disks that are nearly full, fill fast, fill slowly, and cannot be read
    interval: 1m
    input_series:
      - series: flow_tx_errors_disk_free_bytes{job="flow-tx-errors", instance="a"}
        values: 1000000000x40
      - series: flow_tx_errors_disk_free_bytes{job="flow-tx-errors", instance="b"}
        values: 100000000000-100000000x40
      - series: flow_tx_errors_disk_free_bytes{job="flow-tx-errors", instance="c"}
        values: 100000000000-1000000x40
      - series: flow_tx_errors_disk_free_bytes{job="flow-tx-errors", instance="d"}
        values: NaN+0x40
    alert_rule_test:
      - { eval_time: 29m, alertname: FlowTxErrorsDiskFilling, exp_alerts: [] }
      - eval_time: 35m
        alertname: FlowTxErrorsDiskFilling
        exp_alerts:
          - exp_labels: { severity: warning, job: flow-tx-errors, instance: a }
            exp_annotations:
              summary: The disk of a is nearly full, or will be within two days.
          - exp_labels: { severity: warning, job: flow-tx-errors, instance: b }
            exp_annotations:
              summary: The disk of b is nearly full, or will be within two days.

  - name: a replica lags; an indexer that is not ready has its own alert; a finished store follows nothing
    interval: 1m
    input_series:
      - series: flow_tx_errors_following{job="flow-tx-errors", instance="a"}
        values: 1 0x10
      - series: flow_tx_errors_ready{job="flow-tx-errors", instance="a"}
        values: 1x11
      - series: flow_tx_errors_following{job="flow-tx-errors", instance="b"}
        values: 0x11
      - series: flow_tx_errors_ready{job="flow-tx-errors", instance="b"}
        values: 0x11
      - series: flow_tx_errors_following{job="flow-tx-errors", instance="c"}
        values: 1x11
      - series: flow_tx_errors_ready{job="flow-tx-errors", instance="c"}
        values: 1x11
      - series: flow_tx_errors_following{job="flow-tx-errors-old", instance="d"}
        values: NaN+0x11
      - series: flow_tx_errors_ready{job="flow-tx-errors-old", instance="d"}
        values: 1x11
    alert_rule_test:
      - { eval_time: 5m, alertname: FlowTxErrorsNotFollowing, exp_alerts: [] }
      - eval_time: 7m
        alertname: FlowTxErrorsNotFollowing
        exp_alerts:
          - exp_labels: { severity: warning, job: flow-tx-errors, instance: a }
            exp_annotations:
              summary: a is ready, but sees nobody follow the chain.

  - name: one process loses its last node, another keeps one, and a historic one needs none
    interval: 1m
    input_series:
      - series: flow_tx_errors_node_up{job="flow-tx-errors", instance="a", node="en1"}
        values: 0x20
      - series: flow_tx_errors_node_up{job="flow-tx-errors", instance="a", node="en2"}
        values: 1x9 0x10
      - series: flow_tx_errors_node_up{job="flow-tx-errors", instance="b", node="en1"}
        values: 0x20
      - series: flow_tx_errors_node_up{job="flow-tx-errors", instance="b", node="en2"}
        values: 1x20
      - series: flow_tx_errors_node_up{job="flow-tx-errors-old", instance="c", node="en1"}
        values: 0x20
      - series: flow_tx_errors_info{job="flow-tx-errors-old", instance="c", role="historic"}
        values: 1x20
    alert_rule_test:
      - { eval_time: 14m, alertname: FlowTxErrorsExecutionNodesDown, exp_alerts: [] }
      - eval_time: 16m
        alertname: FlowTxErrorsExecutionNodesDown
        exp_alerts:
          - exp_labels: { severity: critical, job: flow-tx-errors, instance: a }
            exp_annotations:
              summary: a has no Execution node that answers.

  - name: one webhook fails at every attempt, five minutes apart, and one now and then
    interval: 1m
    input_series:
      - series: flow_tx_errors_webhook_posts_total{job="flow-tx-errors", instance="a", outcome="failed"}
        values: 1x4 2x4 3x4 4x4 5x4 6x4
      - series: flow_tx_errors_webhook_posts_total{job="flow-tx-errors", instance="b", outcome="failed"}
        values: 0+1x30
      - series: flow_tx_errors_webhook_posts_total{job="flow-tx-errors", instance="b", outcome="delivered"}
        values: 0+1x30
    alert_rule_test:
      - { eval_time: 15m, alertname: FlowTxErrorsWebhookFailing, exp_alerts: [] }
      - eval_time: 25m
        alertname: FlowTxErrorsWebhookFailing
        exp_alerts:
          - exp_labels: { severity: warning, job: flow-tx-errors, instance: a }
            exp_annotations:
              summary: The webhook takes no posts from a.

  - name: one instance times out, and one merely lacks the blocks
    interval: 1m
    input_series:
      - series: flow_tx_errors_handovers_total{job="flow-tx-errors", instance="a", to="full", outcome="timeout"}
        values: 0+1x15
      - series: flow_tx_errors_handovers_total{job="flow-tx-errors", instance="a", to="old", outcome="out_of_range"}
        values: 0+1x15
    alert_rule_test:
      - { eval_time: 9m, alertname: FlowTxErrorsHandoversFailing, exp_alerts: [] }
      - eval_time: 12m
        alertname: FlowTxErrorsHandoversFailing
        exp_alerts:
          - exp_labels: { severity: warning, job: flow-tx-errors, instance: a, to: full }
            exp_annotations:
              summary: a gets no usable answers from full.

  - name: a lagging replica sees no indexer, and later there is none; a historic store needs none
    interval: 1m
    input_series:
      - series: flow_tx_errors_indexers{job="flow-tx-errors", instance="indexer"}
        values: 1x9 stale
      - series: flow_tx_errors_indexers{job="flow-tx-errors", instance="on-primary"}
        values: 1x9 0x10
      - series: flow_tx_errors_indexers{job="flow-tx-errors", instance="on-replica"}
        values: 0x20
      - series: flow_tx_errors_indexers{job="flow-tx-errors-old", instance="d"}
        values: 0x20
      - series: flow_tx_errors_info{job="flow-tx-errors-old", instance="d", role="historic"}
        values: 1x20
    alert_rule_test:
      - { eval_time: 9m, alertname: FlowTxErrorsNoIndexer, exp_alerts: [] }
      - eval_time: 13m
        alertname: FlowTxErrorsNoIndexer
        exp_alerts:
          - exp_labels: { severity: critical, job: flow-tx-errors }
            exp_annotations:
              summary: No indexer fills the store of flow-tx-errors.

  - name: a replica's head stands still, and later the chain's; a finished store has no head to follow
    interval: 1m
    input_series:
      - series: flow_tx_errors_sealed_height{job="flow-tx-errors", instance="indexer"}
        values: 0+75x20 1500x20
      - series: flow_tx_errors_following{job="flow-tx-errors", instance="indexer"}
        values: 1x40
      - series: flow_tx_errors_sealed_height{job="flow-tx-errors", instance="on-replica"}
        values: 0x40
      - series: flow_tx_errors_following{job="flow-tx-errors", instance="on-replica"}
        values: 0x40
      - series: flow_tx_errors_sealed_height{job="flow-tx-errors-old", instance="d"}
        values: 9x40
      - series: flow_tx_errors_following{job="flow-tx-errors-old", instance="d"}
        values: NaN+0x40
    alert_rule_test:
      - { eval_time: 20m, alertname: FlowTxErrorsHeadStill, exp_alerts: [] }
      - eval_time: 32m
        alertname: FlowTxErrorsHeadStill
        exp_alerts:
          - exp_labels: { severity: critical, job: flow-tx-errors }
            exp_annotations:
              summary: The Access node of flow-tx-errors answers, but seals no blocks.

  - name: a head that is not known is not a head that stands still
    interval: 1m
    input_series:
      - series: flow_tx_errors_sealed_height{job="flow-tx-errors", instance="a"}
        values: NaN+0x20
      - series: flow_tx_errors_following{job="flow-tx-errors", instance="a"}
        values: 0x20
    alert_rule_test:
      - { eval_time: 20m, alertname: FlowTxErrorsHeadStill, exp_alerts: [] }

  - name: two processes see one lag, and one does not know; a paused store has its own alert
    interval: 1m
    input_series:
      - series: flow_tx_errors_lag_blocks{job="flow-tx-errors", instance="a"}
        values: NaN+0x20
      - series: flow_tx_errors_lag_blocks{job="flow-tx-errors", instance="b"}
        values: 0+75x20
      - series: flow_tx_errors_lag_blocks{job="flow-tx-errors", instance="c"}
        values: 0+75x20
      - series: flow_tx_errors_paused{job="flow-tx-errors", instance="b"}
        values: 0x20
      - series: flow_tx_errors_paused{job="flow-tx-errors", instance="c"}
        values: 1x20
      - series: flow_tx_errors_lag_blocks{job="flow-tx-errors-old", instance="d"}
        values: 0+75x20
      - series: flow_tx_errors_paused{job="flow-tx-errors-old", instance="d"}
        values: 1x20
    alert_rule_test:
      - { eval_time: 11m, alertname: FlowTxErrorsLagging, exp_alerts: [] }
      - eval_time: 13m
        alertname: FlowTxErrorsLagging
        exp_alerts:
          - exp_labels: { severity: warning, job: flow-tx-errors }
            exp_annotations:
              summary: The store of flow-tx-errors is more than 100 blocks behind the head.

  - name: a lag that is small, or not known
    interval: 1m
    input_series:
      - series: flow_tx_errors_lag_blocks{job="flow-tx-errors", instance="a"}
        values: 100x20
      - series: flow_tx_errors_lag_blocks{job="flow-tx-errors-old", instance="d"}
        values: NaN+0x20
    alert_rule_test:
      - { eval_time: 20m, alertname: FlowTxErrorsLagging, exp_alerts: [] }

  - name: one of two indexers stays paused
    interval: 1m
    input_series:
      - series: flow_tx_errors_paused{job="flow-tx-errors", instance="a"}
        values: 1x65 0x5
      - series: flow_tx_errors_paused{job="flow-tx-errors", instance="b"}
        values: 0x70
    alert_rule_test:
      - { eval_time: 59m, alertname: FlowTxErrorsPaused, exp_alerts: [] }
      - eval_time: 61m
        alertname: FlowTxErrorsPaused
        exp_alerts:
          - exp_labels: { severity: warning, job: flow-tx-errors }
            exp_annotations:
              summary: An indexer of flow-tx-errors has been paused for an hour.
      - { eval_time: 68m, alertname: FlowTxErrorsPaused, exp_alerts: [] }

  - name: a placeholder stays, while one process has lost the database; a historic store cannot repair
    interval: 1m
    input_series:
      - series: flow_tx_errors_oldest_placeholder_age_seconds{job="flow-tx-errors", instance="a"}
        values: NaN+0x40
      - series: flow_tx_errors_oldest_placeholder_age_seconds{job="flow-tx-errors", instance="b"}
        values: 0+60x40
      - series: flow_tx_errors_oldest_placeholder_age_seconds{job="flow-tx-errors", instance="c"}
        values: 0+60x40
      - series: flow_tx_errors_oldest_placeholder_age_seconds{job="flow-tx-errors-old", instance="d"}
        values: 9000000x40
      - series: flow_tx_errors_info{job="flow-tx-errors-old", instance="d", role="historic"}
        values: 1x40
    alert_rule_test:
      - { eval_time: 30m, alertname: FlowTxErrorsPlaceholders, exp_alerts: [] }
      - eval_time: 32m
        alertname: FlowTxErrorsPlaceholders
        exp_alerts:
          - exp_labels: { severity: warning, job: flow-tx-errors }
            exp_annotations:
              summary: The store of flow-tx-errors has blocks whose messages no node has given.

  - name: an old placeholder is repaired in time, and then its age is not known
    interval: 1m
    input_series:
      - series: flow_tx_errors_oldest_placeholder_age_seconds{job="flow-tx-errors", instance="a"}
        values: 9000000x10 0x4 NaN+0x25
    alert_rule_test:
      - { eval_time: 10m, alertname: FlowTxErrorsPlaceholders, exp_alerts: [] }
      - { eval_time: 40m, alertname: FlowTxErrorsPlaceholders, exp_alerts: [] }
