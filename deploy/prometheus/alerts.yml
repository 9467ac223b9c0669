# docs/reference/metrics.md says what to do about each. alerts_test.yml holds their tests.
groups:
  - name: rtpol
    rules:
      - alert: RtpolDown
        expr: up{job="rtpol"} == 0 or absent(up{job="rtpol"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "rtpol does not answer"

      - alert: RtpolNotReady
        expr: rtpol_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Data does not flow through {{ $labels.instance }}; /readyz says why"

      - alert: RtpolOutputDown
        expr: min without (worker) (rtpol_output_connected) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No connection to the {{ $labels.output }} server; messages wait in the outbox"

      - alert: RtpolOutputRefusing
        expr: min without (worker) (rtpol_output_ok and rtpol_output_connected == 1) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Messages do not get through to the {{ $labels.output }} server; /readyz says why"

      - alert: RtpolWaveformsShed
        expr: sum without (worker, kind) (increase(rtpol_shed_messages_total{kind="waveform"}[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.output }} outbox is full or cannot be written, and waveforms are being lost"

      - alert: RtpolStorageFailing
        expr: rtpol_storage_ok == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The state folder cannot be written"

      # A worker with none of a server's stations need not be connected to it.
      - alert: RtpolSourceDown
        expr: max without (worker) (rtpol_source_connected) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "No connection to the SeedLink server {{ $labels.source }}"

      # Silent while nothing flows at all, so that one outage is not a thousand alerts.
      - alert: RtpolSensorInTrouble
        expr: >-
          max without (state) (rtpol_sensor_state{state!~"running|warming_up"})
          unless on (job, instance) rtpol_ready == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sensor }} is not running; the dashboard gives the reason"

      - alert: RtpolFeedLate
        expr: quantile without (sensor) (0.5, rtpol_feed_delay_seconds) > 60
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Half of the sensors' records are read over a minute late"

      - alert: RtpolTriggersSlow
        expr: histogram_quantile(0.9, sum without (worker) (rate(rtpol_trigger_delay_seconds_bucket[15m]))) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "One trigger in ten takes over a second to reach the broker"

      - alert: RtpolWorkerOverloaded
        expr: rate(rtpol_worker_cpu_seconds_total[5m]) > 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.worker }} uses a whole core"

      - alert: RtpolWorkerRestarted
        expr: increase(rtpol_worker_restarts_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.worker }} died or hung, and was replaced"

      - alert: RtpolRecordsDropped
        expr: >-
          sum without (worker)
          (increase(rtpol_dropped_records_total{reason!~"repeat|no_samples|other_component"}[10m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Records keep being dropped as {{ $labels.reason }}"

      - alert: RtpolReloadRefused
        expr: rtpol_config_reload_ok == 0
        labels: {severity: warning}
        annotations:
          summary: "The new configuration was refused, and the old one still runs"

      - alert: RtpolLocatingFailing
        expr: rtpol_locating_ok == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Earthquakes may be missed or lost; /readyz says why"

      # The second part sees a loss during start-up, before the counter was first read.
      - alert: RtpolEvidenceDropped
        expr: >-
          increase(rtpol_locating_dropped_total[30m]) > 0
          or (rtpol_locating_dropped_total > 0 unless rtpol_locating_dropped_total offset 30m)
        labels: {severity: warning}
        annotations:
          summary: "Evidence for earthquakes was dropped as {{ $labels.reason }}; the log names the sensor or the file"

      - alert: RtpolClocksFast
        expr: rtpol_locating_fast_clock_sensors > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Sensors whose clocks are ahead cannot join earthquakes; /readyz names the worst"

      - alert: RtpolEarthquakeWaveformsLost
        expr: increase(rtpol_earthquake_waveform_losses_total{reason!~"made_way|not_in_memory"}[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "An earthquake lacks raw waveforms, with the reason {{ $labels.reason }}"

      - alert: RtpolInventoryStale
        expr: rtpol_inventory_ok == 0
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "The station metadata cannot be renewed; /readyz says why"

      - alert: RtpolLocatingBehind
        expr: rtpol_locating_queue_bytes > 1e6
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The locator does not keep up with the triggers"

      # A network that never had coordinates, or a shard other than the first, raises nothing.
      - alert: RtpolLocatingStopped
        expr: rtpol_locating == 0 and max_over_time(rtpol_locating[1d]) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Earthquakes are no longer being located; the dashboard says why"

      - alert: RtpolNotificationsFailing
        expr: >-
          sum without (result) (
          increase(rtpol_notifications_total{result=~"failed|dropped"}[30m]) > 0
          or (rtpol_notifications_total{result=~"failed|dropped"} > 0 unless rtpol_notifications_total offset 30m))
        labels: {severity: critical}
        annotations:
          summary: "Notifications to {{ $labels.name }} did not arrive"

      - alert: RtpolSensorFaulty
        expr: rtpol_sensor_fault == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Earthquakes show that {{ $labels.sensor }} is {{ $labels.fault }}; its page gives the amount"
