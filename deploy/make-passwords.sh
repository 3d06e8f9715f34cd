#!/bin/sh
# Generates the compose stack's passwords into .env beside this file, where compose reads them.
# Those that are there already stay.
set -eu
file="$(dirname "$0")/.env"
touch "$file"
chmod 600 "$file"
for name in GRAFANA_ADMIN INFLUXDB_ADMIN INFLUXDB_MORROWATT INFLUXDB_GRAFANA; do
    if ! grep -q "^${name}_PASSWORD=" "$file"; then
        # The last line may lack its end.
        [ -z "$(tail -c 1 "$file")" ] || echo >> "$file"
        echo "${name}_PASSWORD=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')" >> "$file"
    fi
done
echo "Log in to Grafana as admin, with the GRAFANA_ADMIN_PASSWORD in $file."
