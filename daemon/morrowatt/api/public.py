"""What all functions of `import morrowatt` share: their help, and how they refuse a call."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from difflib import get_close_matches
from typing import ParamSpec, TypeVar

from forecasters.errors import ForecastError, InvalidRequestError
from morrowatt.api.keywords import SeriesOptions, keywords_of
from morrowatt.errors import RunError, UserError
from morrowatt.files.options import FileOptions
from morrowatt.settings.options import SiteOptions
from morrowatt.spelling import as_keywords

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# What other libraries, and the commands, call an argument.
OTHER_NAMES = {
    "freq": "step",
    "models": "model",
    "n_jobs": "jobs",
    "X": "weather",
    "X_df": "weather",
    "future_covariates": "weather",
    "df": "load",
    "series": "load",
    "tz": "timezone",
    "now": "issued_at",
}
# Where another name alone would mislead, because the value differs too.
REMEDIES = {
    name: remedy
    for names, remedy in {
        "h fh horizon": "give whole days, such as horizon_days=2",
        "level": "give the band's edges, such as quantiles=[0.025, 0.975] for 95%",
        "n_windows": "give the first and the last test day as `start` and `end`",
        "step_size": "give the days between two test days, such as every=7",
        "id_col time_col target_col": "rename the columns to unique_id, ds and y",
        "past_weather_forecasts": "add them to `weather`, as columns like temperature_forecast",
    }.items()
    for name in names.split()
}
# The keywords that a function takes as `**site` or its like, under their title in its help.
KEYWORDS = {
    "site": ("The site's options", (SiteOptions, SeriesOptions)),
    "series": ("The load's options", (SeriesOptions,)),
    "file": ("The file's options", (FileOptions,)),
}


def public(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Spell out the keywords for `help`, and raise each refusal as a `ForecastError`."""
    own = inspect.signature(function)
    *parameters, further = own.parameters.values()
    title, owners = KEYWORDS[further.name]
    lines = [inspect.getdoc(function) or "", "", f"{title}:"]
    for parameter, meaning in (keyword for owner in owners for keyword in keywords_of(owner)):
        parameters.append(parameter)
        lines += textwrap.wrap(
            f"{parameter.name}: {meaning}", 96, initial_indent=" " * 4, subsequent_indent=" " * 8
        )
    function.__doc__ = "\n".join(lines)
    names = [each.name for each in parameters]

    @functools.wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in (name for name in keywords if name not in names):
            close = get_close_matches(OTHER_NAMES.get(name, name), names, n=1)
            guess = f"did you mean {close[0]!r}?" if close else "its help lists them"
            remedy = REMEDIES.get(name, guess)
            raise InvalidRequestError(f"{function.__name__} has no argument {name!r}; {remedy}")
        try:
            with as_keywords():
                return function(*arguments, **keywords)
        except UserError as error:
            raise InvalidRequestError(str(error)) from None
        except RunError as error:
            raise ForecastError(str(error)) from None

    checked.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
    return checked
