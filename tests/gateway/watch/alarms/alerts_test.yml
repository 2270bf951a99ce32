# For `promtool test rules`.
rule_files: [../../../../deploy/prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'keypulse_alarm{name="trunks_out",subject="county",severity="critical"}', values: "1x5"}
      - {series: 'keypulse_calls_total{destination="county",outcome="answered"}', values: "0+100x60"}
      - {series: 'keypulse_calls_total{destination="county",outcome="busy"}', values: "0+2x60"}
      - {series: 'keypulse_calls_total{destination="city",outcome="answered"}', values: "0+200x60"}
      - {series: 'keypulse_calls_total{destination="city",outcome="busy"}', values: "0+1x60"}
    alert_rule_test:
      - eval_time: 1m
        alertname: KeypulseAlarm
        exp_alerts:
          - exp_labels: {name: trunks_out, subject: county, severity: critical}
            exp_annotations: {summary: trunks_out county}
      - eval_time: 60m
        alertname: KeypulseGradeOfService
        exp_alerts:
          - exp_labels: {destination: county, severity: major}
            exp_annotations: {summary: over 1% of the last hour's calls for county were turned away}
