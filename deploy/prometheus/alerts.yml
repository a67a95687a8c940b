# The operations manual says what to do about each. The scrape job is taken to be called cdni-router.
groups:
  - name: cdni-router
    rules:
      - alert: RouterDown
        expr: |
          up{job="cdni-router"} == 0 or cdni_ready == 0 or absent(up{job="cdni-router"})
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "{{ or $labels.instance $labels.job }} is down or not ready" }
      - alert: ViewersRefused
        expr: |
          sum by (service) (rate(cdni_requests_total{door!="ri", reason=~"not-covered|down-or-full|dcdn-failed|no-metadata|metadata-type|acquisition-protocol|loop|too-many-hops"}[5m]))
          / sum by (service) (rate(cdni_requests_total{door!="ri"}[5m])) > 0.01
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "Over 1% of the viewers of {{ $labels.service }} get no server" }
      - alert: PoolDown
        expr: |
          cdni_pool_up == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "No surrogate of {{ $labels.pool }} is up" }
      - alert: SurrogateDown
        expr: |
          cdni_surrogate_up == 0
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.surrogate }} is down or drained" }
      - alert: SurrogateShedding
        expr: |
          cdni_surrogate_shed_ratio > 0.1 and cdni_surrogate_up == 1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.surrogate }} is full, and sheds {{ $value | humanizePercentage }}" }
      - alert: LoadAbsent
        expr: |
          cdni_surrogate_load_absent == 1 and cdni_surrogate_up == 1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The load of {{ $labels.surrogate }} is not known, so it cannot shed" }
      - alert: CurrentAbsent
        expr: |
          cdni_capacity_current_absent == 1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.ucdn }} is not told the load on {{ $labels.limit }}" }
      - alert: DcdnDown
        expr: |
          cdni_dcdn_up == 0
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.dcdn }} is down or stale, and only a last resort" }
      - alert: DcdnTargetDown
        expr: |
          cdni_dcdn_target_up == 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.target }} of {{ $labels.dcdn }} is down" }
      - alert: SlowAnswers
        expr: |
          histogram_quantile(0.99, sum by (instance, le) (rate(cdni_request_duration_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "p99 on {{ $labels.instance }} is over 250 ms" }
      - alert: ShardsBusy
        expr: |
          rate(cdni_cpu_seconds_total[5m]) / cdni_shards > 0.7
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} uses over 70% of its cores" }
      # A time without calls mends nothing, so the last share that could be measured holds.
      - alert: DcdnFailing
        expr: |
          last_over_time((
            sum by (dcdn) (rate(cdni_dcdn_calls_total{result!~"redirect|refused"}[5m]))
            / (sum by (dcdn) (rate(cdni_dcdn_calls_total[5m])) > 0)
          )[6h:1m]) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Over 5% of the calls to {{ $labels.dcdn }} fail" }
      - alert: SourceFailing
        expr: |
          cdni_source_up == 0 or cdni_source_age_seconds > 900
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.source }} cannot be fetched, or is faulty" }
      - alert: ReloadFailed
        expr: |
          cdni_last_reload_successful == 0
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} runs an old configuration" }
      - alert: CertificateExpiring
        expr: |
          cdni_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        for: 1h
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.file }} expires within two weeks" }
      - alert: RequestsLimited
        expr: |
          rate(cdni_requests_total{reason="rate-limited"}[5m]) > 0 or rate(cdni_dropped_total{reason=~"connection-limit|buffer-limit"}[5m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} is at one of its limits" }
      - alert: LogLinesDropped
        expr: |
          rate(cdni_log_lines_dropped_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "The {{ $labels.log }} log loses lines" }
