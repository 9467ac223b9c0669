# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: A restart is quiet, and an outage is not
    interval: 1m
    input_series:
      - series: 'up{job="rtpol", instance="a"}'
        values: 1 0 1 1 0x5 1x5
    alert_rule_test:
      - {alertname: RtpolDown, eval_time: 1m}
      - alertname: RtpolDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, job: rtpol, instance: a}
            exp_annotations: {summary: "rtpol does not answer"}
      - {alertname: RtpolDown, eval_time: 11m}

  - name: A target that was never there
    interval: 1m
    alert_rule_test:
      - alertname: RtpolDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: rtpol}
            exp_annotations: {summary: "rtpol does not answer"}

  - name: No data for five minutes
    interval: 1m
    input_series:
      - series: 'rtpol_ready{job="rtpol", instance="a"}'
        values: 0x9 1x5
    alert_rule_test:
      - {alertname: RtpolNotReady, eval_time: 4m}
      - alertname: RtpolNotReady
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: rtpol, instance: a}
            exp_annotations: {summary: "Data does not flow through a; /readyz says why"}
      - {alertname: RtpolNotReady, eval_time: 11m}

  - name: One worker without its broker is enough
    interval: 1m
    input_series:
      - series: 'rtpol_output_connected{job="rtpol", instance="a", output="mqtt", worker="0"}'
        values: 1x9
      - series: 'rtpol_output_connected{job="rtpol", instance="a", output="mqtt", worker="1"}'
        values: 0x9
      - series: 'rtpol_output_connected{job="rtpol", instance="a", output="datalink", worker="0"}'
        values: 1x9
    alert_rule_test:
      - {alertname: RtpolOutputDown, eval_time: 1m}
      - alertname: RtpolOutputDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: rtpol, instance: a, output: mqtt}
            exp_annotations: {summary: "No connection to the mqtt server; messages wait in the outbox"}

  - name: Waveforms count as lost, and fleeting messages do not
    interval: 1m
    input_series:
      - series: 'rtpol_shed_messages_total{job="rtpol", instance="a", output="mqtt", worker="0", kind="waveform"}'
        values: 0x5 7x20
      - series: 'rtpol_shed_messages_total{job="rtpol", instance="a", output="mqtt", worker="0", kind="fleeting"}'
        values: 0+9x26
    alert_rule_test:
      - {alertname: RtpolWaveformsShed, eval_time: 5m}
      - alertname: RtpolWaveformsShed
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, job: rtpol, instance: a, output: mqtt}
            exp_annotations: {summary: "The mqtt outbox is full or cannot be written, and waveforms are being lost"}
      - {alertname: RtpolWaveformsShed, eval_time: 20m}

  - name: A full disk
    interval: 1m
    input_series:
      - series: 'rtpol_storage_ok{job="rtpol", instance="a"}'
        values: 1 0x5
    alert_rule_test:
      - {alertname: RtpolStorageFailing, eval_time: 2m}
      - alertname: RtpolStorageFailing
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: rtpol, instance: a}
            exp_annotations: {summary: "The state folder cannot be written"}

  - name: A server is down only if no worker reaches it
    interval: 1m
    input_series:
      - series: 'rtpol_source_connected{job="rtpol", instance="a", source="x:18000", worker="0"}'
        values: 0x9
      - series: 'rtpol_source_connected{job="rtpol", instance="a", source="y:18000", worker="0"}'
        values: 0x9
      - series: 'rtpol_source_connected{job="rtpol", instance="a", source="y:18000", worker="1"}'
        values: 1x9
    alert_rule_test:
      - {alertname: RtpolSourceDown, eval_time: 4m}
      - alertname: RtpolSourceDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a, source: "x:18000"}
            exp_annotations: {summary: "No connection to the SeedLink server x:18000"}

  - name: Trouble lasts across states, and is quiet once nothing flows
    interval: 1m
    input_series:
      - series: 'rtpol_ready{job="rtpol", instance="a"}'
        values: 1x19 0x9
      - series: 'rtpol_sensor_state{job="rtpol", instance="a", sensor="XX.A..BH", state="incomplete"}'
        values: 1x9 stale
      - series: 'rtpol_sensor_state{job="rtpol", instance="a", sensor="XX.A..BH", state="stale"}'
        values: _x10 1x19
      - series: 'rtpol_sensor_state{job="rtpol", instance="a", sensor="XX.B..BH", state="running"}'
        values: 1x29
    alert_rule_test:
      - {alertname: RtpolSensorInTrouble, eval_time: 14m}
      - alertname: RtpolSensorInTrouble
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a, sensor: XX.A..BH}
            exp_annotations: {summary: "XX.A..BH is not running; the dashboard gives the reason"}
      - {alertname: RtpolSensorInTrouble, eval_time: 21m}

  - name: One late sensor is not a late feed
    interval: 1m
    input_series:
      - series: 'rtpol_feed_delay_seconds{job="rtpol", instance="a", sensor="XX.A..BH"}'
        values: 900x40
      - series: 'rtpol_feed_delay_seconds{job="rtpol", instance="a", sensor="XX.B..BH"}'
        values: 2x19 90x20
      - series: 'rtpol_feed_delay_seconds{job="rtpol", instance="a", sensor="XX.C..BH"}'
        values: 2x40
    alert_rule_test:
      - {alertname: RtpolFeedLate, eval_time: 19m}
      - alertname: RtpolFeedLate
        eval_time: 36m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a}
            exp_annotations: {summary: "Half of the sensors' records are read over a minute late"}

  - name: Triggers turn slow
    interval: 1m
    input_series:
      - series: 'rtpol_trigger_delay_seconds_bucket{job="rtpol", instance="a", worker="0", le="1.0"}'
        values: 0+5x20 100x20
      - series: 'rtpol_trigger_delay_seconds_bucket{job="rtpol", instance="a", worker="0", le="10.0"}'
        values: 0+5x41
      - series: 'rtpol_trigger_delay_seconds_bucket{job="rtpol", instance="a", worker="0", le="+Inf"}'
        values: 0+5x41
    alert_rule_test:
      - {alertname: RtpolTriggersSlow, eval_time: 20m}
      - alertname: RtpolTriggersSlow
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a}
            exp_annotations: {summary: "One trigger in ten takes over a second to reach the broker"}

  - name: Half a core is fine, and a whole one is not
    interval: 1m
    input_series:
      - series: 'rtpol_worker_cpu_seconds_total{job="rtpol", instance="a", worker="0"}'
        values: 0+30x30
      - series: 'rtpol_worker_cpu_seconds_total{job="rtpol", instance="a", worker="1"}'
        values: 0+59x30
    alert_rule_test:
      - {alertname: RtpolWorkerOverloaded, eval_time: 10m}
      - alertname: RtpolWorkerOverloaded
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a, worker: "1"}
            exp_annotations: {summary: "Worker 1 uses a whole core"}

  - name: A worker dies once
    interval: 1m
    input_series:
      - series: 'rtpol_worker_restarts_total{job="rtpol", instance="a", worker="0"}'
        values: 0x5 1x25
    alert_rule_test:
      - {alertname: RtpolWorkerRestarted, eval_time: 5m}
      - alertname: RtpolWorkerRestarted
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a, worker: "0"}
            exp_annotations: {summary: "Worker 0 died or hung, and was replaced"}
      - {alertname: RtpolWorkerRestarted, eval_time: 25m}

  - name: Repeats are usual, and so is one damaged record
    interval: 1m
    input_series:
      - series: 'rtpol_dropped_records_total{job="rtpol", instance="a", worker="0", reason="future"}'
        values: 0+3x40
      - series: 'rtpol_dropped_records_total{job="rtpol", instance="a", worker="0", reason="repeat"}'
        values: 0+3x40
      - series: 'rtpol_dropped_records_total{job="rtpol", instance="a", worker="0", reason="damaged"}'
        values: 0 1x39
    alert_rule_test:
      - {alertname: RtpolRecordsDropped, eval_time: 20m}
      - alertname: RtpolRecordsDropped
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a, reason: future}
            exp_annotations: {summary: "Records keep being dropped as future"}

  - name: A refused reload, and then a good one
    interval: 1m
    input_series:
      - series: 'rtpol_config_reload_ok{job="rtpol", instance="a"}'
        values: 1 1 0 0 1
    alert_rule_test:
      - {alertname: RtpolReloadRefused, eval_time: 1m}
      - alertname: RtpolReloadRefused
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a}
            exp_annotations: {summary: "The new configuration was refused, and the old one still runs"}
      - {alertname: RtpolReloadRefused, eval_time: 4m}

  - name: The locator fails
    interval: 1m
    input_series:
      - series: 'rtpol_locating_ok{job="rtpol", instance="a"}'
        values: 1 0 1 0x5
    alert_rule_test:
      - {alertname: RtpolLocatingFailing, eval_time: 2m}
      - alertname: RtpolLocatingFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: rtpol, instance: a}
            exp_annotations: {summary: "Earthquakes may be missed or lost; /readyz says why"}

  - name: A burst of triggers passes, and a backlog does not
    interval: 1m
    input_series:
      - series: 'rtpol_locating_queue_bytes{job="rtpol", instance="a"}'
        values: 5e6x3 0 5e6x15
    alert_rule_test:
      - {alertname: RtpolLocatingBehind, eval_time: 12m}
      - alertname: RtpolLocatingBehind
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a}
            exp_annotations: {summary: "The locator does not keep up with the triggers"}

  - name: Only a daemon that has located earthquakes is missed
    interval: 1m
    input_series:
      - series: 'rtpol_locating{job="rtpol", instance="a"}'
        values: 1x4 0x25
      - series: 'rtpol_locating{job="rtpol", instance="b"}'
        values: 0x30
    alert_rule_test:
      - {alertname: RtpolLocatingStopped, eval_time: 18m}
      - alertname: RtpolLocatingStopped
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a}
            exp_annotations: {summary: "Earthquakes are no longer being located; the dashboard says why"}

  - name: A notification is lost
    interval: 1m
    input_series:
      - series: 'rtpol_notifications_total{job="rtpol", instance="a", name="duty", result="sent"}'
        values: 0+1x10
      - series: 'rtpol_notifications_total{job="rtpol", instance="a", name="duty", result="failed"}'
        values: 0x5 1x5
    alert_rule_test:
      - {alertname: RtpolNotificationsFailing, eval_time: 4m}
      - alertname: RtpolNotificationsFailing
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, job: rtpol, instance: a, name: duty}
            exp_annotations: {summary: "Notifications to duty did not arrive"}

  - name: A notification is given up during start-up
    interval: 1m
    input_series:
      - series: 'rtpol_notifications_total{job="rtpol", instance="a", name="duty", result="dropped"}'
        values: 1x40
    alert_rule_test:
      - alertname: RtpolNotificationsFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: rtpol, instance: a, name: duty}
            exp_annotations: {summary: "Notifications to duty did not arrive"}
      - {alertname: RtpolNotificationsFailing, eval_time: 35m}

  - name: Evidence is lost during start-up, and later once more
    interval: 1m
    input_series:
      - series: 'rtpol_locating_dropped_total{job="rtpol", instance="a", reason="unreadable"}'
        values: 1x80
      - series: 'rtpol_locating_dropped_total{job="rtpol", instance="a", reason="late"}'
        values: 0x40 7x39
    alert_rule_test:
      - alertname: RtpolEvidenceDropped
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a, reason: unreadable}
            exp_annotations:
              summary: "Evidence for earthquakes was dropped as unreadable; the log names the sensor or the file"
      - alertname: RtpolEvidenceDropped
        eval_time: 42m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a, reason: late}
            exp_annotations:
              summary: "Evidence for earthquakes was dropped as late; the log names the sensor or the file"
      - {alertname: RtpolEvidenceDropped, eval_time: 75m}

  - name: Three clocks are ahead for ten minutes
    interval: 1m
    input_series:
      - series: 'rtpol_locating_fast_clock_sensors{job="rtpol", instance="a"}'
        values: 3x9 0x5
    alert_rule_test:
      - alertname: RtpolClocksFast
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a}
            exp_annotations:
              summary: "Sensors whose clocks are ahead cannot join earthquakes; /readyz names the worst"
      - {alertname: RtpolClocksFast, eval_time: 11m}

  - name: Old waveforms make way quietly, and lost ones do not
    interval: 1m
    input_series:
      - series: 'rtpol_earthquake_waveform_losses_total{job="rtpol", instance="a", reason="made_way"}'
        values: 0+1x10
      - series: 'rtpol_earthquake_waveform_losses_total{job="rtpol", instance="a", reason="expired"}'
        values: 0x5 1x5
    alert_rule_test:
      - {alertname: RtpolEarthquakeWaveformsLost, eval_time: 4m}
      - alertname: RtpolEarthquakeWaveformsLost
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a, reason: expired}
            exp_annotations: {summary: "An earthquake lacks raw waveforms, with the reason expired"}

  - name: The station service stays away
    interval: 1m
    input_series:
      - series: 'rtpol_inventory_ok{job="rtpol", instance="a"}'
        values: 0x130
    alert_rule_test:
      - {alertname: RtpolInventoryStale, eval_time: 100m}
      - alertname: RtpolInventoryStale
        eval_time: 125m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a}
            exp_annotations: {summary: "The station metadata cannot be renewed; /readyz says why"}

  - name: A sensor is reversed
    interval: 1m
    input_series:
      - series: 'rtpol_sensor_fault{job="rtpol", instance="a", sensor="XX.A..HH", fault="reversed"}'
        values: 1x70
    alert_rule_test:
      - {alertname: RtpolSensorFaulty, eval_time: 30m}
      - alertname: RtpolSensorFaulty
        eval_time: 65m
        exp_alerts:
          - exp_labels: {severity: warning, job: rtpol, instance: a, sensor: XX.A..HH, fault: reversed}
            exp_annotations: {summary: "Earthquakes show that XX.A..HH is reversed; its page gives the amount"}

  - name: A broker that refuses is told apart from one that is away
    interval: 1m
    input_series:
      - series: 'rtpol_output_ok{job="rtpol", instance="a", output="mqtt", worker="0"}'
        values: 0x20
      - series: 'rtpol_output_connected{job="rtpol", instance="a", output="mqtt", worker="0"}'
        values: 0x9 1x10
    alert_rule_test:
      - {alertname: RtpolOutputRefusing, eval_time: 9m}
      - alertname: RtpolOutputRefusing
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, job: rtpol, instance: a, output: mqtt}
            exp_annotations: {summary: "Messages do not get through to the mqtt server; /readyz says why"}
