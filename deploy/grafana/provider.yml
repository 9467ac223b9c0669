apiVersion: 1
providers:
  - name: rtpol
    type: file
    options:
      path: /etc/grafana/dashboards
