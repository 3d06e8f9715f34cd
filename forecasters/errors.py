"""What can go wrong, in words meant for the user."""


class ForecastError(Exception):
    """An argument or input cannot be used. The message names the cause and the remedy."""


class InvalidRequestError(ForecastError, ValueError):
    """The arguments are wrong: an unknown model, zone or parameter, an irregular index."""


class NoReadingsError(ForecastError):
    """There is nothing to forecast from."""


class CannotForecastError(ForecastError):
    """This model cannot work with this input; the fallback still may."""
