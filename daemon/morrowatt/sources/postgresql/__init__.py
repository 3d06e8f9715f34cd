"""A PostgreSQL or TimescaleDB table or view as a source."""
