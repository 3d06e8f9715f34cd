"""The opt-in weather feed from Open-Meteo."""

CREDIT = "Weather data by Open-Meteo.com"
CREDIT_URL = "https://open-meteo.com/"
LICENCE = "CC BY 4.0"
LICENCE_URL = "https://creativecommons.org/licenses/by/4.0/"
