"""How to reach Open-Meteo. Only sites with `open_meteo = true` use it."""

from pathlib import Path

from pydantic import SecretStr

from morrowatt.settings.fields import Section


class OpenMeteoSettings(Section):
    forecast_url: str = "https://api.open-meteo.com/v1/forecast"
    archive_url: str = "https://archive-api.open-meteo.com/v1/archive"
    api_key: SecretStr | None = None
    api_key_file: Path | None = None
