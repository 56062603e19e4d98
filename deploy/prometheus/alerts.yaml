# docs/monitoring.md says what to do about each. A job is one store, so what concerns the store
# is reduced by job and fires once, however many processes report it. A value that is not known
# is NaN, for which only != holds, so no rule uses that.
groups:
  - name: flow-tx-errors-processes
    rules:
      - alert: FlowTxErrorsAbsent
        expr: absent(up{job=~"flow-tx-errors.*"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Prometheus has no target in a job named flow-tx-errors.

      - alert: FlowTxErrorsDown
        expr: up{job=~"flow-tx-errors.*"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} does not answer scrapes.'

      - alert: FlowTxErrorsRestarting
        expr: changes(process_start_time_seconds{job=~"flow-tx-errors.*"}[30m]) > 3
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} keeps restarting.'

      - alert: FlowTxErrorsNotReady
        expr: flow_tx_errors_ready == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} is not ready; /readyz says why.'

      - alert: FlowTxErrorsWritesFailing
        expr: increase(flow_tx_errors_write_errors_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has failed to write to its store.'

      - alert: FlowTxErrorsDiskFilling
        expr: flow_tx_errors_disk_free_bytes < 2e9 or predict_linear(flow_tx_errors_disk_free_bytes[6h], 2 * 86400) < 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The disk of {{ $labels.instance }} is nearly full, or will be within two days.

      - alert: FlowTxErrorsNotFollowing
        expr: flow_tx_errors_following == 0 unless on (job, instance) flow_tx_errors_ready == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is ready, but sees nobody follow the chain.'

      - alert: FlowTxErrorsExecutionNodesDown
        expr: |
          max by (job, instance) (flow_tx_errors_node_up) == 0
          unless on (job, instance) flow_tx_errors_info{role="historic"}
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} has no Execution node that answers.'

      - alert: FlowTxErrorsWebhookFailing
        # Longer than the five minutes between two attempts.
        expr: |
          sum by (job, instance) (increase(flow_tx_errors_webhook_posts_total{outcome="failed"}[10m])) > 0
          unless on (job, instance) increase(flow_tx_errors_webhook_posts_total{outcome="delivered"}[10m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The webhook takes no posts from {{ $labels.instance }}.

      - alert: FlowTxErrorsHandoversFailing
        expr: |
          sum by (job, instance, to) (
            increase(flow_tx_errors_handovers_total{outcome=~"unreachable|timeout|too_large|other_chain|invalid"}[5m])
          ) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} gets no usable answers from {{ $labels.to }}.'

  - name: flow-tx-errors-stores
    rules:
      - alert: FlowTxErrorsNoIndexer
        expr: max by (job) (flow_tx_errors_indexers unless on (job, instance) flow_tx_errors_info{role="historic"}) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No indexer fills the store of {{ $labels.job }}.

      - alert: FlowTxErrorsHeadStill
        expr: |
          max by (job) (changes(flow_tx_errors_sealed_height[5m])) == 0
          and on (job) flow_tx_errors_following == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The Access node of {{ $labels.job }} answers, but seals no blocks.

      - alert: FlowTxErrorsLagging
        expr: max by (job) (flow_tx_errors_lag_blocks) > 100 unless on (job) min by (job) (flow_tx_errors_paused) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The store of {{ $labels.job }} is more than 100 blocks behind the head.

      - alert: FlowTxErrorsPaused
        expr: max by (job) (flow_tx_errors_paused) == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: An indexer of {{ $labels.job }} has been paused for an hour.

      - alert: FlowTxErrorsPlaceholders
        expr: |
          max by (job) (
            flow_tx_errors_oldest_placeholder_age_seconds unless on (job, instance) flow_tx_errors_info{role="historic"}
          ) > 900
        # The age is the block's, so a placeholder in history is old at once. Repairs get their turn first.
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The store of {{ $labels.job }} has blocks whose messages no node has given.
