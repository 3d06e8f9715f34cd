"""What each hybrid supplies: parameters, a way to split the load into parts, and a fit to them."""

from typing import Annotated, Protocol

from pydantic import Field

from forecasters.contract import Floats, ModelParameters
from forecasters.emd.engines import Engine, decompose
from forecasters.models.published.history import History

MIN_DAYS = 6

Days = Annotated[int, Field(ge=MIN_DAYS, le=1100)]
Population = Annotated[int, Field(ge=2, le=1000)]
Count = Annotated[int, Field(ge=1, le=100_000)]
Hours = Annotated[int, Field(ge=1, le=168)]
Imfs = Annotated[int, Field(ge=1, le=16)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, le=1)]


class HybridParameters(ModelParameters):
    train_days: Days
    error_days: Annotated[int, Field(ge=1, le=365)] = 14
    """How many past days are forecast again to measure the errors behind the quantiles."""

    @property
    def slot_minutes(self) -> int:
        return 60


class EmdParameters(HybridParameters):
    emd: bool = True
    engine: Engine = "emd-signal"
    max_imfs: Imfs = 8


class Fitted(Protocol):
    def forecast(self, history: History, parts: Floats, steps: int) -> Floats:
        """The load of the slots that follow `history`, whose split is `parts`."""

    def updated(self, history: History, parts: Floats) -> "Fitted":
        """For a later history: the same inputs and settings, trained anew where that is cheap."""


def emd_components(history: History, parameters: EmdParameters, seed: int) -> Floats:
    """The modes and the residue; without EMD, the load alone."""
    if not parameters.emd:
        return history.load[None]
    return modes(history.load, parameters.engine, parameters.max_imfs, seed)


def modes(signal: Floats, engine: Engine, max_imfs: int, seed: int) -> Floats:
    """Sifted until a pass changes little, as in the papers, not a fixed number of times."""
    return decompose(signal, engine, max_imfs, seed, sifts=None)
