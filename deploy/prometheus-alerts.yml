# Sample alerts. They expect the scrape job to be called rlc-gateway, and the two nodes of a standby
# pair to share a label `pair`.
groups:
  - name: rlc-gateway
    rules:
      # A dead process exports no metric, so only Prometheus's own `up` can tell of it.
      - alert: RlcGatewayDown
        expr: up{job="rlc-gateway"} == 0 or absent(up{job="rlc-gateway"})
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: The gateway does not answer, so limits may have stopped.

      - alert: RlcGatewayUnhealthy
        expr: rlc_healthy == 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: Scanning has stopped, or the audit log cannot be written. /healthz says which.

      - alert: RlcNoActiveNode
        expr: max by (pair) (rlc_active{pair!=""}) == 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: No node of the pair is writing limits.

      - alert: RlcTwoActiveNodes
        expr: sum by (pair) (rlc_active{pair!=""}) > 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Both nodes of the pair are writing. One may have been started with --solo.

      - alert: RlcPlantsWithoutLimits
        expr: sum without (state) (rlc_plants{state=~"notvalid|unconfirmed"}) > 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: A plant has not confirmed its limits, or there is no valid limit to send it.

      - alert: RlcHighAlarm
        expr: rlc_alarms{priority="high"} > 0
        for: 30s
        labels: { severity: warning }
        annotations:
          summary: An alarm of high priority is active. The page has its cause.

      - alert: RlcLimitsLate
        expr: histogram_quantile(0.99, rate(rlc_write_delay_seconds_bucket[5m])) > 2
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: New limits take over 2 s to reach the devices.
