# Build from the top of the repository: docker build -f deploy/Dockerfile -t morrowatt .
ARG BASE=python:3.11.14-slim-bookworm

FROM ${BASE} AS build
# Beyond mqtt and apprise, such as "dask" or "dask,gru".
ARG EXTRAS=""
WORKDIR /src
COPY . .
RUN python3 -m venv /opt/morrowatt \
    && /opt/morrowatt/bin/pip install --no-cache-dir --constraint deploy/constraints.txt \
        ".[mqtt,apprise${EXTRAS:+,$EXTRAS}]"

FROM ${BASE}
RUN useradd --uid 10001 --user-group --home-dir /var/cache/morrowatt morrowatt \
    && install -d -o morrowatt -g morrowatt -m 0700 /var/lib/morrowatt /var/cache/morrowatt
COPY --from=build /opt/morrowatt /opt/morrowatt
ENV PATH=/opt/morrowatt/bin:$PATH \
    MORROWATT_HTTP__LISTEN=0.0.0.0:9877 \
    STATE_DIRECTORY=/var/lib/morrowatt \
    NUMBA_CACHE_DIR=/var/cache/morrowatt/numba
USER 10001:10001
# A new volume starts with this machine code. Another kind of processor compiles its own.
RUN morrowatt compile
# A morrowatt.toml mounted here is used; without one, the MORROWATT_* variables alone are.
WORKDIR /etc/morrowatt
# Nothing else is written to, so the root can be read-only.
VOLUME ["/var/lib/morrowatt", "/var/cache/morrowatt", "/tmp"]
EXPOSE 9877
# /healthz, not /readyz: restarting morrowatt would not bring the store back.
HEALTHCHECK --interval=30s --timeout=10s --start-period=5m \
    CMD ["python3", "-c", "import http.client, os; port = os.environ['MORROWATT_HTTP__LISTEN'].rpartition(':')[2]; c = http.client.HTTPConnection('127.0.0.1', int(port)); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["morrowatt"]
CMD ["run"]
