rule_files: [../../configs/alerts.yml]
tests:
  - name: every rule about a target fires for the bad router, and none for the good one, which has had one outage
    interval: 1m
    input_series:
      - {series: 'up{job="lspoam",instance="good"}', values: 1x60}
      - {series: 'up{job="lspoam",instance="bad"}', values: 0x60}
      - {series: 'lspoam_alarms{instance="good"}', values: 0x60}
      - {series: 'lspoam_alarms{instance="bad"}', values: 2x60}
      - {series: 'lspoam_path_alarms_omitted{instance="good"}', values: 0x60}
      - {series: 'lspoam_path_alarms_omitted{instance="bad"}', values: 1x60}
      - {series: 'lspoam_alarms_raised_total{instance="good"}', values: 0x20 1x40}
      - {series: 'lspoam_alarms_raised_total{instance="bad"}', values: 0+1x60}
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
        exp_samples: [{labels: '{instance="bad"}', value: 12}]

  - name: each path's alarm is an alert of its own, which lasts through a restart and ends with the alarm
    interval: 1m
    input_series:
      - {series: 'lspoam_alarms{instance="a"}', values: 1 1 2 2 stale _ 2 1 0 0}
      - {series: 'lspoam_path_alarms{instance="a",name="p1"}', values: 1 1 1 1 stale _ 1 stale}
      - {series: 'lspoam_path_alarms{instance="a",name="p2"}', values: _ _ 1 1 stale _ 1 1 stale}
    promql_expr_test:
      - expr: count by (name) (ALERTS{alertstate="firing",alertname="LspoamPathFailed"})
        eval_time: 1m
        exp_samples: [{labels: '{name="p1"}', value: 1}]
      - expr: count by (name) (ALERTS{alertstate="firing",alertname="LspoamPathFailed"})
        eval_time: 2m
        exp_samples: [{labels: '{name="p1"}', value: 1}, {labels: '{name="p2"}', value: 1}]
      - expr: count by (name) (ALERTS{alertstate="firing",alertname="LspoamPathFailed"})
        eval_time: 5m
        exp_samples: [{labels: '{name="p1"}', value: 1}, {labels: '{name="p2"}', value: 1}]
      - expr: count by (name) (ALERTS{alertstate="firing",alertname="LspoamPathFailed"})
        eval_time: 7m
        exp_samples: [{labels: '{name="p2"}', value: 1}]
      - expr: count by (name) (ALERTS{alertstate="firing",alertname="LspoamPathFailed"})
        eval_time: 8m
        exp_samples: []
    alert_rule_test:
      - alertname: LspoamPathFailed
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, name: p1}
            exp_annotations: {summary: The path p1 on a has raised an alarm.}

  - name: an alarm that no scrape saw standing fires, and a restart alone does not
    interval: 1m
    input_series:
      - {series: 'lspoam_alarms_raised_total{instance="brief"}', values: 0x9 1x20}
      - {series: 'lspoam_alarms_raised_total{instance="new"}', values: _x10 1x20}
      - {series: 'lspoam_alarms_raised_total{instance="restarted"}', values: 3x9 0x20}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertstate="firing",alertname="LspoamAlarmRaised"})
        eval_time: 9m
        exp_samples: []
      - expr: count by (instance) (ALERTS{alertstate="firing",alertname="LspoamAlarmRaised"})
        eval_time: 11m
        exp_samples: [{labels: '{instance="brief"}', value: 1}, {labels: '{instance="new"}', value: 1}]
      - expr: count by (instance) (ALERTS{alertstate="firing",alertname="LspoamAlarmRaised"})
        eval_time: 20m
        exp_samples: []

  - name: a daemon that has stopped fires, whether or not its target stays
    interval: 1m
    input_series:
      - {series: 'up{job="lspoam",instance="stopped"}', values: 1x4 0x14 stale}
      - {series: 'up{job="lspoam",instance="dropped"}', values: 1x4 stale}
      - {series: 'up{job="lspoam",instance="blink"}', values: 1x4 0 1x13 stale}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing",alertname=~"Lspoam(Unreachable|Vanished|NoTargets)"})
        eval_time: 4m
        exp_samples: []
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing",alertname=~"Lspoam(Unreachable|Vanished|NoTargets)"})
        eval_time: 6m
        exp_samples: [{labels: '{alertname="LspoamUnreachable",instance="stopped"}', value: 1}, {labels: '{alertname="LspoamVanished",instance="dropped"}', value: 1}]
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing",alertname=~"Lspoam(Unreachable|Vanished|NoTargets)"})
        eval_time: 1h
        exp_samples: [{labels: '{alertname="LspoamNoTargets"}', value: 1}, {labels: '{alertname="LspoamVanished",instance="stopped"}', value: 1}, {labels: '{alertname="LspoamVanished",instance="dropped"}', value: 1}, {labels: '{alertname="LspoamVanished",instance="blink"}', value: 1}]

  - name: a peer that is shut down on purpose fires nothing until the grace is over, and hides no other failure
    interval: 1m
    input_series:
      - {series: 'lspoam_sessions{state="down",instance="planned"}', values: 2x70}
      - {series: 'lspoam_defects{defect="remote-admin-down",instance="planned"}', values: 2x70}
      - {series: 'lspoam_defects{defect="link-down",instance="planned"}', values: 2x70}
      - {series: 'lspoam_link_up{link="core",instance="planned"}', values: 0x70}
      - {series: 'lspoam_sessions{state="down",instance="mixed"}', values: 3x70}
      - {series: 'lspoam_defects{defect="remote-admin-down",instance="mixed"}', values: 2x70}
      - {series: 'lspoam_defects{defect="link-down",instance="mixed"}', values: 3x70}
      - {series: 'lspoam_link_up{link="core",instance="mixed"}', values: 0x70}
      - {series: 'lspoam_path_alarms{name="p1",instance="planned"}', values: _x60 1x10}
      - {series: 'lspoam_defects{defect="remote-admin-down",instance="idle"}', values: 2x70}
      - {series: 'lspoam_defects{defect="link-down",instance="idle"}', values: 0x70}
      - {series: 'lspoam_link_up{link="spare",instance="idle"}', values: 0x70}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing",alertname!="LspoamNoTargets"})
        eval_time: 59m
        exp_samples: [{labels: '{alertname="LspoamLinkDown",instance="mixed"}', value: 1}, {labels: '{alertname="LspoamSessionsNotUp",instance="mixed"}', value: 1}, {labels: '{alertname="LspoamLinkDown",instance="idle"}', value: 1}]
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing",alertname!="LspoamNoTargets"})
        eval_time: 61m
        exp_samples: [{labels: '{alertname="LspoamLinkDown",instance="mixed"}', value: 1}, {labels: '{alertname="LspoamSessionsNotUp",instance="mixed"}', value: 1}, {labels: '{alertname="LspoamLinkDown",instance="idle"}', value: 1}, {labels: '{alertname="LspoamPathFailed",instance="planned"}', value: 1}]

  - name: a group alerts when it switches, lacks a spare, fails or keeps a command, and a restart ends no alarm
    interval: 1m
    input_series:
      - {series: 'lspoam_group_working{instance="a",name="calm"}', values: 0 1x300}
      - {series: 'lspoam_group_alarm{instance="a",name="calm"}', values: 0x300}
      - {series: 'lspoam_group_switches_total{instance="a",name="calm"}', values: 3x9 0x290}
      - {series: 'lspoam_group_command{instance="a",name="calm"}', values: 1x60 0x240}
      - {series: 'lspoam_group_working{instance="a",name="cut"}', values: 1x19 0x10 1x270}
      - {series: 'lspoam_group_alarm{instance="a",name="cut"}', values: 0x9 1 0 1x18 0x270}
      - {series: 'lspoam_group_switches_total{instance="a",name="cut"}', values: 0x9 1x290}
      - {series: 'lspoam_group_command{instance="a",name="cut"}', values: 1x300}
    promql_expr_test:
      - expr: count by (alertname, name) (ALERTS{alertstate="firing",alertname=~"LspoamGroup.*"})
        eval_time: 1m
        exp_samples: []
      - expr: count by (alertname, name) (ALERTS{alertstate="firing",alertname=~"LspoamGroup.*"})
        eval_time: 11m
        exp_samples: [{labels: '{alertname="LspoamGroupSwitched",name="cut"}', value: 1}, {labels: '{alertname="LspoamGroupUnprotected",name="cut"}', value: 1}]
      - expr: count by (alertname, name) (ALERTS{alertstate="firing",alertname=~"LspoamGroup.*"})
        eval_time: 22m
        exp_samples: [{labels: '{alertname="LspoamGroupFailed",name="cut"}', value: 1}, {labels: '{alertname="LspoamGroupUnprotected",name="cut"}', value: 1}]
      - expr: count by (alertname, name) (ALERTS{alertstate="firing",alertname=~"LspoamGroup.*"})
        eval_time: 250m
        exp_samples: [{labels: '{alertname="LspoamGroupCommandStands",name="cut"}', value: 1}]
