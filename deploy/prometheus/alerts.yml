# Every replica reports the figures that come from the database, so the rules take the maximum.
# docs/operations.md says what to do about each alert.
groups:
  - name: rainmerge
    rules:
      - alert: RainmergeDown
        expr: up{job="rainmerge"} == 0 or absent(up{job="rainmerge"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A replica does not answer

      - alert: RainmergeDependencyDown
        expr: min by (dependency) (rainmerge_dependency_up) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.dependency }} is away or full"

      - alert: RainmergeStaleProduct
        expr: >-
          time() - max by (domain) (rainmerge_newest_product_timestamp_seconds)
          > max by (domain) (rainmerge_step_seconds) + 900
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The next product of {{ $labels.domain }} is over 15 minutes late"

      - alert: RainmergeSilentFeed
        expr: >-
          time() - max by (domain, feed) (rainmerge_newest_input_timestamp_seconds)
          > on (domain) group_left max by (domain) (rainmerge_step_seconds) + 900
          or max by (domain, feed) (rainmerge_feed_silent) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.feed }} feed of {{ $labels.domain }} is silent"

      # Over both values of in_doubt, so that a fault that becomes certain does not start the wait anew.
      - alert: RainmergeFeedFault
        expr: max by (domain, feed) (rainmerge_feed_faults) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "The {{ $labels.feed }} feed of {{ $labels.domain }} is broken or in doubt"

      # A radar that others overlap may be missed nowhere, so its silence has a rule of its own.
      - alert: RainmergeRadarMissing
        expr: max by (domain, radar) (rainmerge_radar_missing_share) > 0.05
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "Products of {{ $labels.domain }} lack the radar {{ $labels.radar }}"

      - alert: RainmergeRadarSilent
        expr: >-
          time() - max by (domain, radar) (rainmerge_radar_newest_timestamp_seconds)
          - max by (domain, radar) (rainmerge_radar_usual_delay_seconds)
          > on (domain) group_left max by (domain) (rainmerge_step_seconds) + 600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The radar {{ $labels.radar }} of {{ $labels.domain }} is later than it usually is"

      - alert: RainmergeSourceDown
        expr: min by (domain, feed, source) (rainmerge_source_up) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.feed }} of {{ $labels.domain }} cannot be fetched from {{ $labels.source }}"

      - alert: RainmergeInputUnused
        expr: sum by (domain, feed) (increase(rainmerge_unused_inputs_total[30m])) > 0
        labels: { severity: info }
        annotations:
          summary: "Input on the {{ $labels.feed }} feed is accepted, but no product will use it"

      # A healthy consumer reaches the end of its topic, or near it, now and then.
      - alert: RainmergeConsumerLag
        expr: >-
          max by (feed) (min_over_time(rainmerge_consumer_lag_messages{feed="radar"}[5m])) > 2
          or max by (feed) (min_over_time(rainmerge_consumer_lag_messages{feed="gauges"}[5m])) > 2000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.feed }} topic is not being kept up with"

      # Scores are NaN or tiny in dry weather, so only steps in which the radar errs by 0.1 mm count.
      - alert: RainmergeFallingSkill
        expr: >-
          sum_over_time((max by (domain) (rainmerge_leave_one_out{score="rmse"})
            and max by (domain) (rainmerge_leave_one_out{score="radar_rmse"}) > 0.1)[3h:5m])
          > 1.1 * sum_over_time((max by (domain) (rainmerge_leave_one_out{score="radar_rmse"}) > 0.1)[3h:5m])
        for: 90m
        labels: { severity: warning }
        annotations:
          summary: "At gauges left out, {{ $labels.domain }} does worse than the radar alone"

      - alert: RainmergeStepSetAside
        expr: sum by (domain) (increase(rainmerge_skipped_steps_total[30m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "A step of {{ $labels.domain }} was set aside"

      - alert: RainmergeMessagesRejected
        expr: sum by (domain, feed) (increase(rainmerge_messages_total{outcome="rejected"}[30m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Messages on the {{ $labels.feed }} feed are being refused"

      - alert: RainmergeOutboxStuck
        expr: max(min_over_time(rainmerge_outbox_events[5m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Products are stored but not announced on Kafka

      - alert: RainmergeNotificationsStuck
        expr: max by (receiver) (min_over_time(rainmerge_notifications_waiting[3m])) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Warnings do not reach {{ $labels.receiver }}"

      - alert: RainmergeNotificationDropped
        expr: sum by (receiver) (increase(rainmerge_notifications_total{outcome="dropped"}[30m])) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.receiver }} refused a digest of warnings"

      - alert: RainmergeHousekeepingFailed
        expr: max(rainmerge_housekeeping_failed) == 1
        for: 3h
        labels: { severity: warning }
        annotations:
          summary: Old data is not being removed
