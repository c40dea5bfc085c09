# promtool test rules alerts.test.yml
rule_files: [alerts.yml]

tests:
  - name: a feed stops, and with it the products of one domain
    interval: 1m
    input_series:
      - { series: 'rainmerge_step_seconds{domain="stopped"}', values: 300x60 }
      - { series: 'rainmerge_step_seconds{domain="well"}', values: 300x60 }
      - { series: 'rainmerge_newest_product_timestamp_seconds{domain="stopped"}', values: 0x60 }
      - { series: 'rainmerge_newest_product_timestamp_seconds{domain="well"}', values: 0+60x60 }
      - { series: 'rainmerge_newest_input_timestamp_seconds{domain="stopped",feed="radar"}', values: 0x60 }
      - { series: 'rainmerge_newest_input_timestamp_seconds{domain="well",feed="radar"}', values: 0+60x60 }
    alert_rule_test:
      - { eval_time: 20m, alertname: RainmergeStaleProduct, exp_alerts: [] }
      - eval_time: 30m
        alertname: RainmergeStaleProduct
        exp_alerts:
          - exp_labels: { severity: critical, domain: stopped }
            exp_annotations: { summary: The next product of stopped is over 15 minutes late }
      - eval_time: 35m
        alertname: RainmergeSilentFeed
        exp_alerts:
          - exp_labels: { severity: warning, domain: stopped, feed: radar }
            exp_annotations: { summary: The radar feed of stopped is silent }

  - name: one radar is lost, and one that is always late is not
    interval: 1m
    input_series:
      - { series: 'rainmerge_step_seconds{domain="d"}', values: 300x90 }
      - { series: 'rainmerge_radar_newest_timestamp_seconds{domain="d",radar="lost"}', values: 0+60x30 1800x59 }
      - { series: 'rainmerge_radar_newest_timestamp_seconds{domain="d",radar="slow"}', values: 0x29 0+60x60 }
      - { series: 'rainmerge_radar_usual_delay_seconds{domain="d",radar="lost"}', values: 60x90 }
      - { series: 'rainmerge_radar_usual_delay_seconds{domain="d",radar="slow"}', values: 1800x90 }
      - { series: 'rainmerge_radar_missing_share{domain="d",radar="lost"}', values: 0x35 0.4x54 }
      - { series: 'rainmerge_radar_missing_share{domain="d",radar="slow"}', values: 0.01x90 }
    alert_rule_test:
      - { eval_time: 40m, alertname: RainmergeRadarMissing, exp_alerts: [] }
      - { eval_time: 40m, alertname: RainmergeRadarSilent, exp_alerts: [] }
      - eval_time: 50m
        alertname: RainmergeRadarMissing
        exp_alerts:
          - exp_labels: { severity: critical, domain: d, radar: lost }
            exp_annotations: { summary: Products of d lack the radar lost }
      - eval_time: 60m
        alertname: RainmergeRadarSilent
        exp_alerts:
          - exp_labels: { severity: warning, domain: d, radar: lost }
            exp_annotations: { summary: The radar lost of d is later than it usually is }

  - name: a feed in doubt turns out broken and is mended, and one odd step does not alert
    interval: 1m
    input_series:
      - { series: 'rainmerge_feed_faults{domain="d",feed="gauges",in_doubt="true"}', values: 0x9 1x4 0x45 }
      - { series: 'rainmerge_feed_faults{domain="d",feed="gauges",in_doubt="false"}', values: 0x14 1x24 0x20 }
      - { series: 'rainmerge_feed_faults{domain="d",feed="radar",in_doubt="true"}', values: 0x17 1x4 0x37 }
    alert_rule_test:
      - { eval_time: 15m, alertname: RainmergeFeedFault, exp_alerts: [] }
      - eval_time: 21m
        alertname: RainmergeFeedFault
        exp_alerts:
          - exp_labels: { severity: critical, domain: d, feed: gauges }
            exp_annotations: { summary: The gauges feed of d is broken or in doubt }
      - { eval_time: 41m, alertname: RainmergeFeedFault, exp_alerts: [] }

  - name: a growing lag alerts, and a burst does not
    interval: 1m
    input_series:
      - { series: 'rainmerge_consumer_lag_messages{feed="radar"}', values: 0+1x20 }
      - { series: 'rainmerge_consumer_lag_messages{feed="gauges"}', values: 0x10 9000x3 0x6 }
    alert_rule_test:
      - eval_time: 15m
        alertname: RainmergeConsumerLag
        exp_alerts:
          - exp_labels: { severity: warning, feed: radar }
            exp_annotations: { summary: The radar topic is not being kept up with }

  - name: skill is judged in rain only
    interval: 1m
    input_series:
      - { series: 'rainmerge_leave_one_out{domain="worse",score="rmse"}', values: 2x120 }
      - { series: 'rainmerge_leave_one_out{domain="worse",score="radar_rmse"}', values: 1x120 }
      - { series: 'rainmerge_leave_one_out{domain="better",score="rmse"}', values: 1x120 }
      - { series: 'rainmerge_leave_one_out{domain="better",score="radar_rmse"}', values: 2x120 }
      - { series: 'rainmerge_leave_one_out{domain="dry",score="rmse"}', values: 0.05x120 }
      - { series: 'rainmerge_leave_one_out{domain="dry",score="radar_rmse"}', values: 0.01x120 }
    alert_rule_test:
      - eval_time: 110m
        alertname: RainmergeFallingSkill
        exp_alerts:
          - exp_labels: { severity: warning, domain: worse }
            exp_annotations: { summary: "At gauges left out, worse does worse than the radar alone" }

  - name: a receiver that is away or refuses alerts, and a short wait does not
    interval: 1m
    input_series:
      - { series: 'rainmerge_notifications_waiting{receiver="away"}', values: 0x3 1x10 }
      - { series: 'rainmerge_notifications_waiting{receiver="slow"}', values: 0x9 1x1 0x2 }
      - { series: 'rainmerge_notifications_total{receiver="picky",outcome="dropped"}', values: 0x5 1x8 }
      - { series: 'rainmerge_notifications_total{receiver="slow",outcome="failed"}', values: 0x5 1x8 }
    alert_rule_test:
      - eval_time: 11m
        alertname: RainmergeNotificationsStuck
        exp_alerts:
          - exp_labels: { severity: critical, receiver: away }
            exp_annotations: { summary: Warnings do not reach away }
      - eval_time: 11m
        alertname: RainmergeNotificationDropped
        exp_alerts:
          - exp_labels: { severity: critical, receiver: picky }
            exp_annotations: { summary: picky refused a digest of warnings }
