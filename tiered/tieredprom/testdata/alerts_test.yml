# Each test has a cache "bad" that must alert, and a cache "good" that comes close and must not.
rule_files:
  - ../alerts.yml
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'tiercache_partitions_down{cache="bad"}', values: 1x30}
      - {series: 'tiercache_partitions_down{cache="good"}', values: 0x18 1 0x10}
    alert_rule_test:
      - alertname: TiercacheRedisDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {cache: bad, severity: critical}
            exp_annotations:
              summary: "Cache bad cannot reach Redis, so its reads fall on the database."

  - interval: 1m
    input_series:
      - {series: 'tiercache_pending_writes{cache="bad"}', values: 1x30}
      - {series: 'tiercache_pending_writes{cache="good"}', values: 0x16 7x3 0x10}
    alert_rule_test:
      - alertname: TiercacheWritesPending
        eval_time: 20m
        exp_alerts:
          - exp_labels: {cache: bad, severity: critical}
            exp_annotations:
              summary: "Cache bad holds writes that Redis has not been told of. They are lost if it exits."

  - interval: 1m
    input_series:
      - {series: 'tiercache_proof_age_seconds{cache="bad"}', values: 0+60x30}
      - {series: 'tiercache_proof_age_seconds{cache="good"}', values: 0.25x30}
    alert_rule_test:
      - alertname: TiercacheProofLapsed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {cache: bad, severity: warning}
            exp_annotations:
              summary: "Cache bad cannot prove that it hears every write, so hits need a check or a load."

  - interval: 1m
    input_series:
      - {series: 'tiercache_subscribed{cache="bad"}', values: 0x30}
      - {series: 'tiercache_subscribed{cache="good"}', values: 0x30}
      - {series: 'tiercache_partitions{cache="bad"}', values: 1x30}
      - {series: 'tiercache_partitions{cache="good"}', values: 0x30}
    alert_rule_test:
      - alertname: TiercacheNotSubscribed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {cache: bad, severity: warning}
            exp_annotations:
              summary: "Cache bad is not listening for writes."

  - interval: 1m
    input_series:
      - {series: 'tiercache_degraded{cache="bad"}', values: 1x30}
      - {series: 'tiercache_degraded{cache="good"}', values: 0x10 1x20}
    alert_rule_test:
      - alertname: TiercacheDegraded
        eval_time: 20m
        exp_alerts:
          - exp_labels: {cache: bad, severity: warning}
            exp_annotations:
              summary: "Cache bad has been degraded for a long time. Its log and its health call say why."

  - interval: 1m
    input_series:
      - {series: 'tiercache_gaps_total{cache="bad"}', values: 0+60x30}
      - {series: 'tiercache_gaps_total{cache="good"}', values: 0x17 1x12}
    alert_rule_test:
      - alertname: TiercacheMessagesLost
        eval_time: 20m
        exp_alerts:
          - exp_labels: {cache: bad, severity: warning}
            exp_annotations:
              summary: "Cache bad keeps missing messages. Check channel permissions and the pub/sub buffer limit."

  - interval: 1m
    input_series:
      - {series: 'tiercache_propagation_delay_seconds_bucket{cache="bad", le="0.25"}', values: 0+50x30}
      - {series: 'tiercache_propagation_delay_seconds_bucket{cache="good", le="0.25"}', values: 0+100x30}
      - {series: 'tiercache_propagation_delay_seconds_bucket{cache="bad", le="0.5"}', values: 0+100x30}
      - {series: 'tiercache_propagation_delay_seconds_bucket{cache="good", le="0.5"}', values: 0+100x30}
      - {series: 'tiercache_propagation_delay_seconds_bucket{cache="bad", le="+Inf"}', values: 0+100x30}
      - {series: 'tiercache_propagation_delay_seconds_bucket{cache="good", le="+Inf"}', values: 0+100x30}
    alert_rule_test:
      - alertname: TiercachePropagationSlow
        eval_time: 20m
        exp_alerts:
          - exp_labels: {cache: bad, severity: warning}
            exp_annotations:
              summary: "Cache bad hears writes late, or its clock is ahead of Redis's."

  - interval: 1m
    input_series:
      - {series: 'tiercache_redis_errors_total{cache="bad"}', values: 0+10x30}
      - {series: 'tiercache_redis_errors_total{cache="good"}', values: 0+1x30}
      - {series: 'tiercache_redis_calls_total{cache="bad"}', values: 0+100x30}
      - {series: 'tiercache_redis_calls_total{cache="good"}', values: 0+100x30}
    alert_rule_test:
      - alertname: TiercacheRedisErrors
        eval_time: 20m
        exp_alerts:
          - exp_labels: {cache: bad, severity: warning}
            exp_annotations:
              summary: "Cache bad sees more than 5% of its Redis calls fail or time out."

  - interval: 1m
    input_series:
      - {series: 'tiercache_epoch_changes_total{cache="bad"}', values: 0x17 1x12}
      - {series: 'tiercache_epoch_changes_total{cache="good"}', values: 3x30}
    alert_rule_test:
      - alertname: TiercacheHistoryLost
        eval_time: 20m
        exp_alerts:
          - exp_labels: {cache: bad, severity: warning}
            exp_annotations:
              summary: "Cache bad found that Redis lost data, and is filling it again from the database."

  - interval: 1m
    input_series:
      - {series: 'tiercache_load_errors_total{cache="bad"}', values: 0+10x30}
      - {series: 'tiercache_load_errors_total{cache="good"}', values: 0x30}
      - {series: 'tiercache_loads_total{cache="bad"}', values: 0+100x30}
      - {series: 'tiercache_loads_total{cache="good"}', values: 0x30}
    alert_rule_test:
      - alertname: TiercacheLoadErrors
        eval_time: 20m
        exp_alerts:
          - exp_labels: {cache: bad, severity: critical}
            exp_annotations:
              summary: "Cache bad sees more than 5% of its loads fail."

  - interval: 1m
    input_series:
      - {series: 'tiercache_overloads_total{cache="bad"}', values: 0+60x30}
      - {series: 'tiercache_overloads_total{cache="good"}', values: 0x17 1x12}
    alert_rule_test:
      - alertname: TiercacheLoadsRefused
        eval_time: 20m
        exp_alerts:
          - exp_labels: {cache: bad, severity: critical}
            exp_annotations:
              summary: "Cache bad is refusing loads, at a limit or with its breaker open."

  - interval: 1m
    input_series:
      - {series: 'tiercache_uncacheable_values_total{cache="bad"}', values: 0+60x30}
      - {series: 'tiercache_uncacheable_values_total{cache="good"}', values: 0x17 1x12}
    alert_rule_test:
      - alertname: TiercacheValuesUncacheable
        eval_time: 20m
        exp_alerts:
          - exp_labels: {cache: bad, severity: warning}
            exp_annotations:
              summary: "Cache bad loads values that are too large or cannot be encoded. Its log names a key."

  - interval: 1m
    input_series:
      - {series: 'tiercache_audit_mismatches_total{cache="bad"}', values: 0x17 1x12}
      - {series: 'tiercache_audit_mismatches_total{cache="good"}', values: 0x30}
    alert_rule_test:
      - alertname: TiercacheWriteNotReported
        eval_time: 20m
        exp_alerts:
          - exp_labels: {cache: bad, severity: warning}
            exp_annotations:
              summary: "Cache bad served a value that differs from the database. Its log names the key."

  - interval: 1m
    input_series:
      - {series: 'tiercache_follow_lag_seconds{cache="bad"}', values: 0.2x17 30x12}
      - {series: 'tiercache_follow_lag_seconds{cache="good"}', values: 0.2x19 2 0.2x9}
    alert_rule_test:
      - alertname: TiercacheFollowerBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: {cache: bad, severity: critical}
            exp_annotations:
              summary: "Cache bad is behind the database's log, so it serves old values or reads from the database."

  - interval: 1m
    input_series:
      - {series: 'tiercache_follow_clears_total{cache="bad"}', values: 0+1x30}
      - {series: 'tiercache_follow_clears_total{cache="good"}', values: 0x17 1x12}
    alert_rule_test:
      - alertname: TiercacheFollowerClears
        eval_time: 20m
        exp_alerts:
          - exp_labels: {cache: bad, severity: warning}
            exp_annotations:
              summary: "Cache bad keeps being cleared for changes that cannot be turned into keys. The follower's log says why."
