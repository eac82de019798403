# Example alert rules for caches made with tieredprom.New. The thresholds suit the
# default MaxStaleness of one second; adjust them to your service.
groups:
  - name: tiercache
    rules:
      - alert: TiercacheRedisDown
        expr: tiercache_partitions_down > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Cache {{ $labels.cache }} cannot reach Redis, so its reads fall on the database."

      - alert: TiercacheWritesPending
        expr: tiercache_pending_writes > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Cache {{ $labels.cache }} holds writes that Redis has not been told of. They are lost if it exits."

      - alert: TiercacheProofLapsed
        expr: tiercache_proof_age_seconds > 5
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Cache {{ $labels.cache }} cannot prove that it hears every write, so hits need a check or a load."

      - alert: TiercacheNotSubscribed
        expr: tiercache_subscribed == 0 and tiercache_partitions > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Cache {{ $labels.cache }} is not listening for writes."

      - alert: TiercacheDegraded
        expr: tiercache_degraded == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Cache {{ $labels.cache }} has been degraded for a long time. Its log and its health call say why."

      - alert: TiercacheMessagesLost
        expr: increase(tiercache_gaps_total[10m]) > 10
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Cache {{ $labels.cache }} keeps missing messages. Check channel permissions and the pub/sub buffer limit."

      - alert: TiercachePropagationSlow
        expr: histogram_quantile(0.99, rate(tiercache_propagation_delay_seconds_bucket[5m])) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Cache {{ $labels.cache }} hears writes late, or its clock is ahead of Redis's."

      - alert: TiercacheRedisErrors
        expr: rate(tiercache_redis_errors_total[5m]) / rate(tiercache_redis_calls_total[5m]) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Cache {{ $labels.cache }} sees more than 5% of its Redis calls fail or time out."

      - alert: TiercacheHistoryLost
        expr: increase(tiercache_epoch_changes_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Cache {{ $labels.cache }} found that Redis lost data, and is filling it again from the database."

      - alert: TiercacheLoadErrors
        expr: rate(tiercache_load_errors_total[5m]) / rate(tiercache_loads_total[5m]) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Cache {{ $labels.cache }} sees more than 5% of its loads fail."

      - alert: TiercacheLoadsRefused
        expr: rate(tiercache_overloads_total[2m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Cache {{ $labels.cache }} is refusing loads, at a limit or with its breaker open."

      - alert: TiercacheValuesUncacheable
        expr: increase(tiercache_uncacheable_values_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Cache {{ $labels.cache }} loads values that are too large or cannot be encoded. Its log names a key."

      - alert: TiercacheWriteNotReported
        expr: increase(tiercache_audit_mismatches_total[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Cache {{ $labels.cache }} served a value that differs from the database. Its log names the key."

      - alert: TiercacheFollowerBehind
        expr: tiercache_follow_lag_seconds > 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Cache {{ $labels.cache }} is behind the database's log, so it serves old values or reads from the database."

      - alert: TiercacheFollowerClears
        expr: increase(tiercache_follow_clears_total[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "Cache {{ $labels.cache }} keeps being cleared for changes that cannot be turned into keys. The follower's log says why."
