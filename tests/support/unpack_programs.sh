#!/bin/sh
# Unpacks, into the given folder, the distribution's packages of those programs that the tests
# need and PATH lacks. Needs no root and installs nothing. What stays missing is skipped, loudly.
set -u
mkdir -p "$1" && tools=$(cd "$1" && pwd) || exit 1
programs="influxd:influxdb prometheus:prometheus promtool:prometheus chromium:chromium
sqlite3:sqlite3 systemd-analyze:systemd victoria-metrics:victoria-metrics
initdb:postgresql postgres:postgresql mosquitto:mosquitto mosquitto_passwd:mosquitto curl:curl"

apt() {
    apt-get -qq -o Dir::State::lists="$tools/lists" -o Dir::Cache="$tools/cache" \
        -o Debug::NoLocking=1 -o APT::Sandbox::User="$(id -un)" "$@"
}

# A script in bin/ runs the unpacked program with the unpacked libraries.
link() {
    for real in "$tools/root/usr/lib/$1/$1" "$tools/root/usr/bin/$1" "$tools/root/usr/sbin/$1" \
        "$tools"/root/usr/lib/postgresql/*/bin/"$1"; do
        [ -f "$real" ] || continue
        libraries=$(find "$tools/root" -name 'lib*.so*' -printf '%h\n' | sort -u | paste -sd:)
        printf '#!/bin/sh\nLD_LIBRARY_PATH="%s" exec "%s" "$@"\n' "$libraries" "$real" >"$tools/bin/$1"
        chmod +x "$tools/bin/$1"
        "$tools/bin/$1" --version >/dev/null 2>&1 || "$tools/bin/$1" version >/dev/null 2>&1 && return
        "$tools/bin/$1" -h 2>&1 | grep -q "^Usage: mosquitto" && return # It has no --version.
        rm "$tools/bin/$1"
    done
    return 1
}

for pair in $programs; do
    program=${pair%:*} package=${pair#*:}
    command -v "$program" >/dev/null && continue
    ls /usr/lib/postgresql/*/bin/"$program" >/dev/null 2>&1 && continue # Debian keeps it off PATH.
    [ -x "/usr/sbin/$program" ] && continue
    if command -v apt-get >/dev/null; then
        echo "Unpacking the package $package into $tools"
        mkdir -p "$tools/lists/partial" "$tools/cache/archives/partial" "$tools/root" "$tools/bin"
        apt update && apt install --download-only --reinstall --no-install-recommends "$package"
        for file in "$tools"/cache/archives/*.deb; do
            [ -f "$file" ] && dpkg-deb --extract "$file" "$tools/root" && rm "$file"
        done
        link "$program" && continue
    fi
    echo "!!! $program is missing, so the tests that need it will be SKIPPED. Install $package. !!!"
done
