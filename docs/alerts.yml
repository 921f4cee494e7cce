# Prometheus rules for the metrics in monitoring.md. List this file under `rule_files`, and tune the times to your service.
groups:
  - name: populator
    rules:
      # An entry that a rollout has down for the moment is left to PopulatorRolloutStuck.
      - alert: PopulatorUnderStrength
        expr: |
          populator_children_down > 0
          or populator_entries_down > ignoring (state) populator_entries{state="replacing"}
          or populator_up == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: '{{ or $labels.populator $labels.supervisor "The tree" }} on {{ $labels.instance }} is under strength'
          description: Something that should be up has been down for 5 minutes. /ready says what.

      # The default backoff settles at 10 crashes in 5 minutes. A task that throws is a crash too, but is not restarted.
      - alert: PopulatorCrashLoop
        expr: |
          increase(populator_crashes_total[5m]) >= 3
          unless ignoring (status) (
            populator_jobs{status="running"} and ignoring (status) increase(populator_restarts_total[5m]) == 0
          )
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: 'Children of {{ $labels.supervisor }} on {{ $labels.instance }} keep crashing'
          description: '{{ $value | printf "%.0f" }} crashes in the last 5 minutes.'

      # A long rollout is quiet for as long as it gets on.
      - alert: PopulatorRolloutStuck
        expr: |
          populator_entries_outdated > 0
          unless populator_entries_outdated < populator_entries_outdated offset 5m
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: 'The rollout of {{ $labels.populator }} on {{ $labels.instance }} is stuck'
          description: '{{ $value }} entries have yet to be replaced, and none was in 15 minutes.'

      # A job is timed when it begins, so the second part is for a queue in which none does.
      # The third is for a queue that queueTimeout or maxQueue keeps short by dropping jobs.
      - alert: PopulatorQueueSlow
        expr: |
          histogram_quantile(0.9, rate(populator_job_wait_seconds_bucket[5m])) > 10
          or (
            increase(populator_job_wait_seconds_count[2m]) == 0
            and ignoring (status) populator_jobs{status="queued"} > 0
          )
          or (
            sum without (outcome) (rate(populator_jobs_total{outcome=~"timeout|refused"}[5m]))
            > 0.1 * sum without (outcome) (rate(populator_jobs_total[5m]))
          )
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'The queue of {{ $labels.supervisor }} on {{ $labels.instance }} is slow'
          description: One job in ten waits for more than 10 seconds, times out or is refused; or jobs wait and none begins.

      - alert: PopulatorLeaseLost
        expr: populator_lease_held == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} has no lease in the cluster {{ $labels.cluster }}'
          description: The host cannot reach PostgreSQL, and runs none of the cluster's entries.
