# Run with: promtool test rules alerts-test.yml
rule_files: [alerts.yml]
tests:
  - name: a failing dCDN alerts through a time without calls, until calls succeed
    interval: 1m
    input_series:
      - series: cdni_dcdn_calls_total{dcdn="isp", result="timeout"}
        values: 0+10x20 200x100
      - series: cdni_dcdn_calls_total{dcdn="isp", result="redirect"}
        values: 0x90 0+10x30
    alert_rule_test:
      - eval_time: 80m
        alertname: DcdnFailing
        exp_alerts:
          - exp_labels: { dcdn: isp, severity: warning }
            exp_annotations: { summary: Over 5% of the calls to isp fail }
      - eval_time: 100m
        alertname: DcdnFailing
  - name: the last router alerts also after it has left service discovery
    interval: 1m
    input_series:
      - series: up{job="cdni-router", instance="a"}
        values: 0x5 stale
    alert_rule_test:
      - eval_time: 30m
        alertname: RouterDown
        exp_alerts:
          - exp_labels: { job: cdni-router, severity: critical }
            exp_annotations: { summary: cdni-router is down or not ready }
  - name: a dCDN that is down alerts until it is back
    interval: 1m
    input_series:
      - series: cdni_dcdn_up{dcdn="isp"}
        values: 1x5 0x20 1x10
    alert_rule_test:
      - eval_time: 25m
        alertname: DcdnDown
        exp_alerts:
          - exp_labels: { dcdn: isp, severity: warning }
            exp_annotations: { summary: "isp is down or stale, and only a last resort" }
      - eval_time: 30m
        alertname: DcdnDown
  - name: a surrogate that sheds or has no reading alerts, unless it is down
    interval: 1m
    input_series:
      - series: cdni_surrogate_up{pool="p", surrogate="edge1"}
        values: 1x25 0x10
      - series: cdni_surrogate_shed_ratio{pool="p", surrogate="edge1"}
        values: 0x5 0.25x30
      - series: cdni_surrogate_up{pool="p", surrogate="edge2"}
        values: 1x25 0x10
      - series: cdni_surrogate_load_absent{pool="p", surrogate="edge2"}
        values: 0x5 1x30
    alert_rule_test:
      - eval_time: 10m
        alertname: SurrogateShedding
      - eval_time: 20m
        alertname: SurrogateShedding
        exp_alerts:
          - exp_labels: { pool: p, surrogate: edge1, severity: warning }
            exp_annotations: { summary: "edge1 is full, and sheds 25%" }
      - eval_time: 20m
        alertname: LoadAbsent
        exp_alerts:
          - exp_labels: { pool: p, surrogate: edge2, severity: warning }
            exp_annotations: { summary: "The load of edge2 is not known, so it cannot shed" }
      - eval_time: 30m
        alertname: SurrogateShedding
      - eval_time: 30m
        alertname: LoadAbsent
