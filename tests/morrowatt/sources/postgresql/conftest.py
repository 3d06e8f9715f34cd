import pytest


@pytest.fixture
def server(source_servers):
    """With the schema `extra`, which is off the search path and is dropped afterwards."""
    server = source_servers["postgresql"]
    server.owner.execute("CREATE SCHEMA extra; GRANT USAGE ON SCHEMA extra TO reader")
    yield server
    server.owner.execute("DROP SCHEMA extra CASCADE")
