"""What a published method tells of how it came to its forecast."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from forecasters.contract import Prediction


class Choice(NamedTuple):
    """What was selected and tuned for the learner of one part of the load."""

    part: str
    inputs: tuple[str, ...]
    learner: str
    parameters: Mapping[str, Any]


class Method(NamedTuple):
    modes: pd.DataFrame
    """The parts of the last week of readings, which add up to the load."""
    choices: tuple[Choice, ...]


@dataclass(frozen=True, kw_only=True)
class HybridPrediction(Prediction):
    method: Method
