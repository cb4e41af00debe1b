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
      # A target that service discovery has dropped has no "up" at all. This fires for a day,
      # so silence it when you retire a node.
      - alert: LspoamVanished
        expr: max by (job, instance) (max_over_time(up{job="lspoam"}[1d])) unless on (job, instance) up{job="lspoam"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "lspoam on {{ $labels.instance }} is no longer among the targets of Prometheus."
      - alert: LspoamNoTargets
        expr: absent(up{job="lspoam"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus has no target in the job lspoam."
      # One alert for each path. The second line keeps it firing while the daemon restarts,
      # and the third is for an older daemon, which names no paths.
      - alert: LspoamPathFailed
        expr: >-
          lspoam_path_alarms > 0
          or (last_over_time(lspoam_path_alarms[5m]) unless on (job, instance) lspoam_alarms)
          or (lspoam_alarms > 0 unless on (job, instance) lspoam_path_alarms)
        labels: {severity: critical}
        annotations:
          summary: "{{ with $labels.name }}The path {{ . }}{{ else }}A path{{ end }} on {{ $labels.instance }} has raised an alarm."
      - alert: LspoamManyPathsFailed
        expr: lspoam_path_alarms_omitted > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} more paths on {{ $labels.instance }} have raised an alarm; lspoam show lists them."
      # This also sees an alarm that came and went between two scrapes, or before the first.
      - alert: LspoamAlarmRaised
        expr: >-
          increase(lspoam_alarms_raised_total[5m]) > 0
          or (lspoam_alarms_raised_total > 0 unless lspoam_alarms_raised_total offset 5m)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has raised an alarm in the last 5 minutes; its log names the path."
      - alert: LspoamGroupFailed
        expr: lspoam_group_working == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The traffic of the protection group {{ $labels.name }} on {{ $labels.instance }} is on no member that works."
      # The range keeps it firing while the daemon restarts.
      - alert: LspoamGroupUnprotected
        expr: max_over_time(lspoam_group_alarm[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The protection group {{ $labels.name }} on {{ $labels.instance }} has raised an alarm, and may not survive a failure."
      - alert: LspoamGroupSwitched
        expr: increase(lspoam_group_switches_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The protection group {{ $labels.name }} on {{ $labels.instance }} has moved its traffic in the last 5 minutes."
      - alert: LspoamGroupCommandStands
        expr: lspoam_group_command > 0
        for: 4h
        labels: {severity: warning}
        annotations:
          summary: "The protection group {{ $labels.name }} on {{ $labels.instance }} has had a forced switch or a lockout for 4 hours."
      - alert: LspoamMisconnected
        expr: lspoam_defects{defect=~"mis-connectivity|fec-mismatch"} > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} sessions on {{ $labels.instance }} have the defect {{ $labels.defect }}."
      # A peer that is shut down on purpose takes its link with it. This rule and the next leave
      # that to LspoamPathFailed, which fires after admin_down_grace.
      - alert: LspoamLinkDown
        expr: >-
          lspoam_link_up == 0 unless on (job, instance)
          (lspoam_defects{defect="link-down"} > 0) <= ignoring (defect) lspoam_defects{defect="remote-admin-down"}
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "The link {{ $labels.link }} on {{ $labels.instance }} is down."
      - alert: LspoamSessionsNotUp
        expr: >-
          (sum without (state) (lspoam_sessions{state=~"down|init"}) - ignoring (defect) lspoam_defects{defect="remote-admin-down"}
          or sum without (state) (lspoam_sessions{state=~"down|init"})) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} sessions on {{ $labels.instance }} are not up."
      # The second line also sees Downs that are spread over many sessions, or over a longer time.
      - alert: LspoamFlapping
        expr: >-
          sum without (defect) (lspoam_defects{defect="flapping"}) > 0
          or changes(lspoam_downs_total[15m]) > 4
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
      - alert: LspoamNearCapacity
        expr: lspoam_loop_load_ratio > 0.6
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has little room for more sessions; see lspoam stats."
      - alert: LspoamAtCapacity
        expr: lspoam_defects{defect="throttled"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is at its capacity, so {{ $value }} sessions run at 1 s; lengthen the timers or move sessions."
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
