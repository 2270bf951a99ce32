# Alert rules for Keypulse. Add this file to rule_files, and scrape /metrics in a job named keypulse.
# The gateway applies its own thresholds, so one rule passes on every alarm with its severity.
groups:
  - name: keypulse
    rules:
      - alert: KeypulseDown
        expr: up{job="keypulse"} == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: KeypulseNotReady
        expr: keypulse_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is running, and takes no calls"

      - alert: KeypulseAlarm
        expr: keypulse_alarm == 1
        annotations:
          summary: "{{ $labels.name }} {{ $labels.subject }}"

      - alert: KeypulseGroupLost
        expr: keypulse_group_trunks_in_service == 0
        labels: {severity: critical}
        annotations:
          summary: "group {{ $labels.group }} has no trunk in service"

      - alert: KeypulseGradeOfService
        expr: |
          sum without (outcome) (increase(keypulse_calls_total{outcome=~"busy|failed"}[1h]))
            > 0.01 * sum without (outcome) (increase(keypulse_calls_total[1h]))
        labels: {severity: major}
        annotations:
          summary: "over 1% of the last hour's calls for {{ $labels.destination }} were turned away"

      - alert: KeypulsePumpLate
        expr: rate(keypulse_pump_events_total{event=~"late|skipped"}[5m]) > 0.1
        for: 5m
        labels: {severity: major}
        annotations:
          summary: "{{ $labels.instance }} is too busy to send its audio on time"

      - alert: KeypulseSpanErrors
        expr: rate(keypulse_span_events_total{event=~"lost|underruns|dropped"}[5m]) > 0.1
        for: 5m
        labels: {severity: minor}
        annotations:
          summary: "span {{ $labels.span }} is losing audio"
