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
    jsonData:
      dbName: energy
      httpMode: GET
      # InfluxDB 2, 3 and Cloud need a token that may read the database:
      # httpHeaderName1: Authorization
    # secureJsonData:
    #   httpHeaderValue1: Token ${INFLUXDB_TOKEN}
