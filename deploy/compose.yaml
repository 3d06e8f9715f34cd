# The demo with InfluxDB, Prometheus and Grafana. See docs/install.md.
# The passwords come from .env, which make-passwords.sh writes. The status page has no login and
# nothing has TLS, so every published port stays on loopback.
name: morrowatt

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-morrowatt: &morrowatt
  <<: *confined
  build:
    context: ..
    dockerfile: deploy/Dockerfile
    args:
      EXTRAS: dask
  init: true
  read_only: true
  tmpfs: [/tmp]

x-dask: &dask
  <<: *morrowatt
  profiles: [dask]
  entrypoint: [dask]
  healthcheck:
    disable: true # The image's check is for the service.

services:
  morrowatt:
    <<: *morrowatt
    command: [demo, --use-store]
    environment:
      MORROWATT_STORE__URL: http://influxdb:8086
      MORROWATT_STORE__DATABASE: energy
      MORROWATT_STORE__USERNAME: morrowatt
      MORROWATT_STORE__PASSWORD: ${INFLUXDB_MORROWATT_PASSWORD:?run deploy/make-passwords.sh first}
      MORROWATT_EXECUTION__SCHEDULER: ${MORROWATT_EXECUTION__SCHEDULER:-}
    ports: ["127.0.0.1:9877:9877"]
    volumes: ["morrowatt-cache:/var/cache/morrowatt"]
    depends_on:
      influxdb-logins:
        condition: service_completed_successfully

  influxdb-logins:
    <<: *morrowatt
    restart: "no"
    entrypoint: [python3, /create_logins.py]
    environment:
      INFLUXDB_URL: http://influxdb:8086
      INFLUXDB_DATABASE: energy
      INFLUXDB_ADMIN_PASSWORD: ${INFLUXDB_ADMIN_PASSWORD:?run deploy/make-passwords.sh first}
      INFLUXDB_MORROWATT_PASSWORD: ${INFLUXDB_MORROWATT_PASSWORD:?run deploy/make-passwords.sh first}
      INFLUXDB_GRAFANA_PASSWORD: ${INFLUXDB_GRAFANA_PASSWORD:?run deploy/make-passwords.sh first}
    volumes: ["./influxdb/create_logins.py:/create_logins.py:ro"]
    healthcheck:
      disable: true
    depends_on:
      influxdb:
        condition: service_healthy

  influxdb:
    <<: *confined
    image: influxdb:1.11.8
    user: influxdb
    environment:
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_DATA_QUERY_LOG_ENABLED: "false"
    volumes: ["influxdb:/var/lib/influxdb"]
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://influxdb:8086/ping"]
      interval: 5s
      start_period: 1m

  # It has no login and answers to any name, so it publishes no port. Grafana can query it.
  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus/prometheus.compose.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.3.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?run deploy/make-passwords.sh first}
      GF_AUTH_ANONYMOUS_ENABLED: "false"
      GF_USERS_ALLOW_SIGN_UP: "false"
      INFLUXDB_GRAFANA_PASSWORD: ${INFLUXDB_GRAFANA_PASSWORD:?run deploy/make-passwords.sh first}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/site.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

  # Whoever reaches these can run code on them, so they publish no port.
  dask-scheduler:
    <<: *dask
    command: [scheduler, --port, "8786", --no-dashboard]

  dask-worker:
    <<: *dask
    command: [worker, "tcp://dask-scheduler:8786", --nworkers, "1", --nthreads, "1", --no-dashboard]
    depends_on: [dask-scheduler]
    deploy:
      replicas: 2

volumes:
  influxdb:
  morrowatt-cache:
  prometheus:
