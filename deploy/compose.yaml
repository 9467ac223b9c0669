# rtpol, Mosquitto, Prometheus and Grafana on one machine. docs/operate/deployment.md says how to start it.
# Passwords come from a file .env in this folder, which git ignores.

name: rtpol

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  rtpol:
    <<: *confined
    image: rtpol
    pull_policy: build
    build:
      context: ..
      dockerfile: deploy/docker/Dockerfile
    init: true
    stop_grace_period: 120s
    depends_on: [mosquitto]
    environment:
      RTPOL_MQTT_PASSWORD: ${RTPOL_MQTT_PASSWORD:?set it in deploy/.env}
    extra_hosts: ["host.docker.internal:host-gateway"]
    ports: ["127.0.0.1:9470:9470"]
    volumes:
      - ./rtpol:/etc/rtpol:ro
      - rtpol:/var/lib/rtpol

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    entrypoint: [sh, /mosquitto/config/start.sh]
    environment:
      RTPOL_MQTT_PASSWORD: ${RTPOL_MQTT_PASSWORD:?set it in deploy/.env}
      READER_MQTT_PASSWORD: ${READER_MQTT_PASSWORD:?set it in deploy/.env}
    ports: ["127.0.0.1:1883:1883", "127.0.0.1:9001:9001"]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
      - --storage.tsdb.retention.size=10GB
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in deploy/.env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/rtpol.json
      GF_LOG_MODE: console
      # Grafana contacts no outside host.
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_ANALYTICS_FEEDBACK_LINKS_ENABLED: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PLUGIN_ADMIN_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
      GF_SNAPSHOTS_EXTERNAL_ENABLED: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/rtpol.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/rtpol.yml:ro
      - ./grafana/rtpol.json:/etc/grafana/dashboards/rtpol.json:ro
      - grafana:/var/lib/grafana

volumes:
  rtpol:
  mosquitto:
  prometheus:
  grafana:
