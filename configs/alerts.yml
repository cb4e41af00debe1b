# Prometheus alert rules. They expect a scrape job named lspoam.
groups:
  - name: lspoam
    rules:
      - alert: LspoamUnreachable
        expr: up{job="lspoam"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus cannot scrape lspoam on {{ $labels.instance }}."
      - alert: LspoamPathFailed
        expr: lspoam_alarms > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} sessions on {{ $labels.instance }} have raised an alarm."
      - alert: LspoamMisconnected
        expr: lspoam_defects{defect=~"mis-connectivity|fec-mismatch"} > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} sessions on {{ $labels.instance }} have the defect {{ $labels.defect }}."
      - alert: LspoamLinkDown
        expr: lspoam_link_up == 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "The link {{ $labels.link }} on {{ $labels.instance }} is down."
      - alert: LspoamSessionsNotUp
        expr: sum without (state) (lspoam_sessions{state=~"down|init"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} sessions on {{ $labels.instance }} are not up."
      - alert: LspoamFlapping
        expr: changes(lspoam_downs_total[15m]) > 4
        labels: {severity: warning}
        annotations:
          summary: "Sessions on {{ $labels.instance }} keep going down."
      - alert: LspoamThresholdCrossed
        expr: lspoam_defects{defect=~"excess-.*"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} sessions on {{ $labels.instance }} have {{ $labels.defect }}."
      - alert: LspoamLoopStalls
        expr: increase(lspoam_loop_graces_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The machine {{ $labels.instance }} stalls for about a detection time; lengthen the timers."
      - alert: LspoamOverloaded
        expr: rate(lspoam_drops_total{reason=~"socket-overflow|.*-queue-full"}[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops packets: {{ $labels.reason }}."
      - alert: LspoamReloadFailed
        expr: lspoam_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has refused its config file, and would not start with it."
