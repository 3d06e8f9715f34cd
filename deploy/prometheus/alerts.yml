# One fault is one alert. The first rules say what ails each site, the next two choose what is
# worth telling, and the alerts tell it. They build on each other, so they stay in this order.
groups:
  - name: morrowatt
    rules:
      # Averages, so that what is down most of the time counts as down.
      - record: instance:morrowatt_store_down
        expr: avg_over_time(morrowatt_store_up[5m]) < 0.5 and morrowatt_store_up

      - record: source:morrowatt_source_down
        expr: avg_over_time(morrowatt_source_up[5m]) < 0.5 and morrowatt_source_up

      - record: site:morrowatt_source_down
        expr: |
          group by (job, instance, site) (
            morrowatt_site_source_info and on (job, instance, source) source:morrowatt_source_down
          )

      # Measured against each site's own run_at. No day is longer than 25 hours, so the last
      # line holds even if the scheduler hangs and nothing falls due any more.
      - record: site:morrowatt_waiting
        expr: |
          (
            morrowatt_forecast_due_timestamp_seconds
            unless morrowatt_forecast_last_success_timestamp_seconds >= morrowatt_forecast_due_timestamp_seconds
          )
          or time() - morrowatt_forecast_last_success_timestamp_seconds > 25 * 3600

      # The first days' scores are too noisy to judge.
      - record: site:morrowatt_scored_for_a_week
        expr: |
          group by (job, site) (
            last_over_time(morrowatt_forecast_skill_ratio{model="published"}[6h] offset 6d)
            or last_over_time(morrowatt_forecast_coverage_ratio{model="published"}[6h] offset 6d)
          )

      # Little time left is normal before a late run_at; it is a fault once the next issue is owed.
      - record: site:morrowatt_fault
        labels: {fault: running_out}
        expr: |
          (morrowatt_forecast_end_timestamp_seconds - time() < 3600 and site:morrowatt_waiting)
          or morrowatt_forecast_end_timestamp_seconds - time() < 0

      # Gives way just as running_out has lasted long enough to fire. A source that is down
      # explains this and the next, and has its own alert.
      - record: site:morrowatt_fault
        labels: {fault: missing}
        expr: |
          site:morrowatt_waiting and site:morrowatt_waiting offset 20m
          unless morrowatt_forecast_end_timestamp_seconds - time() < 50 * 60
          unless on (job, instance, site) site:morrowatt_source_down

      # The age of the last reading, beyond what the site's meter_delay calls normal.
      - record: site:morrowatt_reading_overdue_seconds
        expr: |
          time() - morrowatt_last_reading_timestamp_seconds - morrowatt_meter_delay_seconds
          or time() - morrowatt_last_reading_timestamp_seconds

      # A large fleet's readings are looked at less often, but at least with each issue.
      - record: site:morrowatt_fault
        labels: {fault: meter_stale}
        expr: |
          site:morrowatt_reading_overdue_seconds > 6 * 3600
          unless (
            site:morrowatt_reading_overdue_seconds
            < on (job, instance) group_left () clamp_max(20 * morrowatt_sites, 26 * 3600)
          )
          unless on (job, instance, site) site:morrowatt_fault{fault=~"running_out|missing"}
          unless on (job, instance, site) site:morrowatt_source_down

      # Each of the next three is what the faults above it would cause anyway, and it stays
      # until the next night.
      - record: site:morrowatt_fault
        labels: {fault: degraded}
        expr: |
          morrowatt_forecast_degraded_nights >= 3
          unless on (job, instance, site)
          last_over_time(site:morrowatt_fault{fault=~"running_out|missing|meter_stale"}[1d])

      - record: site:morrowatt_fault
        labels: {fault: worse_than_last_week}
        expr: |
          max by (job, instance, site) (morrowatt_forecast_skill_ratio{model="published", window="7d"}) < -0.05
          and on (job, site) site:morrowatt_scored_for_a_week
          unless on (job, instance, site)
          last_over_time(site:morrowatt_fault{fault=~"running_out|missing|meter_stale|degraded"}[1d])

      - record: site:morrowatt_fault
        labels: {fault: miscalibrated}
        expr: |
          max by (job, instance, site) (
            morrowatt_forecast_coverage_ratio{model="published", window="30d"} < 0.6
            or morrowatt_forecast_coverage_ratio{model="published", window="30d"} > 0.95
          )
          and on (job, site) site:morrowatt_scored_for_a_week
          unless on (job, instance, site)
          last_over_time(site:morrowatt_fault{fault=~"running_out|missing|meter_stale|degraded|worse_than_last_week"}[1d])

      - record: site:morrowatt_fault
        labels: {fault: limit}
        expr: |
          morrowatt_limit_exceedance_probability_ratio > 0.5
          and morrowatt_forecast_end_timestamp_seconds > time()

      - record: site:morrowatt_fault
        labels: {fault: lower_limit}
        expr: |
          morrowatt_lower_limit_probability_ratio > 0.5
          and morrowatt_forecast_end_timestamp_seconds > time()

      # The value of these two is the energy in kWh, which the alert tells.
      - record: site:morrowatt_fault
        labels: {fault: too_high}
        expr: morrowatt_load_departure_kwh >= 0 and morrowatt_load_abnormal == 1

      - record: site:morrowatt_fault
        labels: {fault: too_low}
        expr: -morrowatt_load_departure_kwh > 0 and morrowatt_load_abnormal == 1

      # More than three sites with one fault, or all of several, are counted instead of named.
      - record: instance:morrowatt_common_fault
        expr: |
          count by (job, instance, fault) (site:morrowatt_fault) > 3
          or count by (job, instance, fault) (site:morrowatt_fault) > 1
            == on (job, instance) group_left () morrowatt_sites

      # A store outage explains everything but the load itself.
      - record: morrowatt:fault_to_tell
        expr: |
          (
            instance:morrowatt_common_fault
            or site:morrowatt_fault unless on (job, instance, fault) instance:morrowatt_common_fault
          )
          unless on (job, instance, fault) (
            site:morrowatt_fault{fault!~"limit|lower_limit|too_high|too_low"}
            and on (job, instance) instance:morrowatt_store_down
          )

      - alert: MorrowattServiceGone
        expr: avg_over_time(up{job="morrowatt"}[5m]) < 0.5 or absent(up{job="morrowatt"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: 'morrowatt does not answer at {{ or $labels.instance "any address" }}'
          runbook_url: docs/runbook.md#morrowattservicegone

      - alert: MorrowattStoreDown
        expr: instance:morrowatt_store_down
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "morrowatt at {{ $labels.instance }} cannot use its store"
          runbook_url: docs/runbook.md#morrowattstoredown

      - alert: MorrowattSourceDown
        expr: source:morrowatt_source_down
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "morrowatt at {{ $labels.instance }} cannot read the source {{ $labels.source }}"
          runbook_url: docs/runbook.md#morrowattsourcedown

      - alert: MorrowattOutputDown
        expr: |
          avg_over_time(morrowatt_output_up[5m]) < 0.5 and morrowatt_output_up
          or morrowatt_output_delay_seconds > 1800 unless on (job, instance) instance:morrowatt_store_down
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "morrowatt at {{ $labels.instance }} cannot deliver to the output {{ $labels.output }} in time"
          runbook_url: docs/runbook.md#morrowattoutputdown

      - alert: MorrowattNoSites
        expr: morrowatt_sites == 0 unless instance:morrowatt_store_down
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "morrowatt at {{ $labels.instance }} finds no meter to forecast"
          runbook_url: docs/runbook.md#morrowattnosites

      - alert: MorrowattSettingsRefused
        expr: morrowatt_settings_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "morrowatt at {{ $labels.instance }} refused its new settings, and would not restart"
          runbook_url: docs/runbook.md#morrowattsettingsrefused

      - alert: MorrowattClusterLost
        expr: morrowatt_cluster_up == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "morrowatt at {{ $labels.instance }} has lost its Dask cluster, and works alone"
          runbook_url: docs/runbook.md#morrowattclusterlost

      - alert: MorrowattForecastRunningOut
        expr: morrowatt:fault_to_tell{fault="running_out"}
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: '{{ or $labels.site (printf "%.0f sites" $value) }}: the forecast ends within the hour, or has ended'
          runbook_url: docs/runbook.md#morrowattforecastrunningout

      - alert: MorrowattForecastMissing
        expr: morrowatt:fault_to_tell{fault="missing"}
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ or $labels.site (printf "%.0f sites" $value) }}: the forecast is over 30 minutes late'
          runbook_url: docs/runbook.md#morrowattforecastmissing

      - alert: MorrowattMeterStale
        expr: morrowatt:fault_to_tell{fault="meter_stale"}
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: '{{ or $labels.site (printf "%.0f sites" $value) }}: no usable reading for over 6 hours'
          runbook_url: docs/runbook.md#morrowattmeterstale

      - alert: MorrowattForecastDegraded
        expr: morrowatt:fault_to_tell{fault="degraded"}
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: '{{ or $labels.site (printf "%.0f sites" $value) }}: the forecast has lacked something for 3 nights or more'
          runbook_url: docs/runbook.md#morrowattforecastdegraded

      - alert: MorrowattWorseThanLastWeek
        expr: morrowatt:fault_to_tell{fault="worse_than_last_week"}
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: '{{ or $labels.site (printf "%.0f sites" $value) }}: repeating the week before would have done better'
          runbook_url: docs/runbook.md#morrowattworsethanlastweek

      - alert: MorrowattIntervalsMiscalibrated
        expr: morrowatt:fault_to_tell{fault="miscalibrated"}
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: '{{ or $labels.site (printf "%.0f sites" $value) }}: p10 to p90 holds far from 80% of the readings'
          runbook_url: docs/runbook.md#morrowattintervalsmiscalibrated

      - alert: MorrowattLimitLikelyExceeded
        expr: morrowatt:fault_to_tell{fault="limit"}
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: '{{ or $labels.site (printf "%.0f sites" $value) }}: the load will likely exceed the limit'
          runbook_url: docs/runbook.md#morrowattlimitlikelyexceeded

      - alert: MorrowattLowerLimitLikelyPassed
        expr: morrowatt:fault_to_tell{fault="lower_limit"}
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: '{{ or $labels.site (printf "%.0f sites" $value) }}: the load will likely fall below the lower limit'
          runbook_url: docs/runbook.md#morrowattlowerlimitlikelypassed

      - alert: MorrowattLoadAbnormal
        expr: morrowatt:fault_to_tell{fault=~"too_high|too_low"}
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ or $labels.site (printf "%.0f sites" $value) }}: the last hours' load is too
            {{ if eq $labels.fault "too_high" }}high{{ else }}low{{ end }}
            {{- if $labels.site }}, by {{ printf "%.1f" $value }} kWh{{ end }}
          runbook_url: docs/runbook.md#morrowattloadabnormal
