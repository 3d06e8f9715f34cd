"""Creates the compose stack's database and logins in InfluxDB. It runs at each start.

The image's own variables would do so only on an empty volume, and never change a password.
"""

import json
import os
from base64 import b64encode
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

RIGHTS = {"morrowatt": "ALL", "grafana": "READ"}


def password_of(user: str) -> str:
    return os.environ[f"INFLUXDB_{user.upper()}_PASSWORD"]


def quoted_password(user: str) -> str:
    escaped = password_of(user).replace("\\", "\\\\").replace("'", "\\'")
    return f"'{escaped}'"


def execute(statement: str) -> list[list[str]]:
    """Run a statement as the administrator, and return its rows."""
    login = b64encode(f"admin:{password_of('admin')}".encode()).decode()
    request = Request(
        f"{os.environ['INFLUXDB_URL']}/query",
        urlencode({"q": statement}).encode(),
        {"Authorization": f"Basic {login}"},
    )
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=60) as answer:
            (result,) = json.load(answer)["results"]
    except HTTPError as error:
        remedy = "INFLUXDB_ADMIN_PASSWORD must stay as it was at the volume's first start"
        raise SystemExit(f"InfluxDB answered {error.code}; {remedy}") from None
    if "error" in result:
        raise SystemExit(f"InfluxDB refused to set up the logins: {result['error']}")
    return [row for series in result.get("series", []) for row in series.get("values", [])]


def main() -> None:
    database = os.environ["INFLUXDB_DATABASE"]
    # The first administrator needs no login, and creating the same one again changes nothing.
    execute(f"CREATE USER admin WITH PASSWORD {quoted_password('admin')} WITH ALL PRIVILEGES")
    execute(f'CREATE DATABASE "{database}"')
    existing = {name for name, *_ in execute("SHOW USERS")}
    for user, right in RIGHTS.items():
        if user in existing:
            execute(f"SET PASSWORD FOR {user} = {quoted_password(user)}")
        else:
            execute(f"CREATE USER {user} WITH PASSWORD {quoted_password(user)}")
        execute(f'GRANT {right} ON "{database}" TO {user}')


if __name__ == "__main__":
    main()
