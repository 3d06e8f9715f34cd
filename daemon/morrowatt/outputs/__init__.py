"""Sends forecasts and warnings to MQTT, webhooks and Apprise."""
