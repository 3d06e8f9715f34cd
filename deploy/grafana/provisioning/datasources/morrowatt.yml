apiVersion: 1

datasources:
  - name: Prometheus
    uid: morrowatt-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090

  - name: InfluxDB
    uid: morrowatt-influxdb
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    # Whoever may see a dashboard can send any query, so this user may only read.
    user: grafana
    jsonData:
      dbName: energy
      httpMode: GET
      # InfluxDB 2, 3 and Cloud need a token that may only read the database instead:
      # httpHeaderName1: Authorization
    secureJsonData:
      password: $INFLUXDB_GRAFANA_PASSWORD
      # httpHeaderValue1: Token ${INFLUXDB_TOKEN}
