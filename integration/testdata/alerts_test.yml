# Every rule fires for the bad router, and none for the good one, which has had one outage.
rule_files: [../../configs/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="lspoam",instance="good"}', values: 1x60}
      - {series: 'up{job="lspoam",instance="bad"}', values: 0x60}
      - {series: 'lspoam_alarms{instance="good"}', values: 0x60}
      - {series: 'lspoam_alarms{instance="bad"}', values: 2x60}
      - {series: 'lspoam_defects{defect="mis-connectivity",instance="good"}', values: 0x60}
      - {series: 'lspoam_defects{defect="mis-connectivity",instance="bad"}', values: 1x60}
      - {series: 'lspoam_defects{defect="excess-loss",instance="good"}', values: 0x60}
      - {series: 'lspoam_defects{defect="excess-loss",instance="bad"}', values: 1x60}
      - {series: 'lspoam_link_up{link="core",instance="good"}', values: 1x60}
      - {series: 'lspoam_link_up{link="core",instance="bad"}', values: 0x60}
      - {series: 'lspoam_sessions{state="down",instance="good"}', values: 0x60}
      - {series: 'lspoam_sessions{state="down",instance="bad"}', values: 3x60}
      - {series: 'lspoam_downs_total{instance="good"}', values: 0x20 1000x40}
      - {series: 'lspoam_downs_total{instance="bad"}', values: 0+1x60}
      - {series: 'lspoam_loop_graces_total{instance="good"}', values: 7x60}
      - {series: 'lspoam_loop_graces_total{instance="bad"}', values: 0+1x60}
      - {series: 'lspoam_drops_total{reason="socket-overflow",instance="good"}', values: 9x60}
      - {series: 'lspoam_drops_total{reason="socket-overflow",instance="bad"}', values: 0+9x60}
      - {series: 'lspoam_config_last_reload_successful{instance="good"}', values: 1x60}
      - {series: 'lspoam_config_last_reload_successful{instance="bad"}', values: 0x60}
    promql_expr_test:
      - expr: count by (instance) (count by (instance, alertname) (ALERTS{alertstate="firing"}))
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 10}]
