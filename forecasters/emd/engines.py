"""One decomposition function over the compiled sifter and EMD-signal's three algorithms."""

from typing import Literal

import numpy as np

from forecasters.contract import Floats

Engine = Literal["numba", "emd-signal", "eemd", "ceemdan"]

SIFTS = 8
"""Sifting passes per mode. A fixed count bounds the time and treats all windows alike."""
TRIALS = 20
"""Noisy copies in an ensemble."""
MIN_SIGNAL_LENGTH = 5


def decompose(
    signal: Floats, engine: Engine, max_imfs: int, seed: int = 0, *, sifts: int | None = SIFTS
) -> Floats:
    """Return (max_imfs + 1, len(signal)): the modes, fastest first, then the residue.

    The rows add up to the signal. Modes that the signal does not have are zero. With
    `sifts=None`, EMD-signal sifts until its own stopping rule is met.
    """
    signal = np.ascontiguousarray(signal, dtype=float)
    if not np.isfinite(signal).all():
        raise ValueError("a signal with gaps cannot be decomposed; fill them first")
    if engine == "numba":
        from forecasters.emd.sifting import sift

        return np.asarray(sift(signal[None], max_imfs, sifts or SIFTS)[0])

    modes = np.zeros((max_imfs + 1, len(signal)))
    if max_imfs and len(signal) >= MIN_SIGNAL_LENGTH and np.ptp(signal) > 0:
        # EMD-signal's thresholds are absolute, so it gets the signal without unit or offset.
        spread = signal.std()
        standard = np.round((signal - signal.mean()) / spread, 9)
        found = _reference_modes(standard, engine, max_imfs, seed, sifts)[:max_imfs]
        modes[: len(found)] = spread * found
    modes[-1] = signal - modes[:-1].sum(axis=0)
    return modes


def _reference_modes(
    signal: Floats, engine: Engine, limit: int, seed: int, sifts: int | None
) -> Floats:
    from PyEMD import CEEMDAN, EEMD, EMD

    plain = EMD() if sifts is None else EMD(FIXE=sifts)
    if engine == "emd-signal":
        plain.emd(signal, max_imf=limit)
        return np.asarray(plain.get_imfs_and_residue()[0])
    # Seeds only repeat without EMD-signal's own process pool.
    if engine == "eemd":
        ensemble = EEMD(trials=TRIALS, ext_EMD=plain, parallel=False, separate_trends=True)
    else:
        ensemble = CEEMDAN(trials=TRIALS, ext_EMD=plain, parallel=False)
    ensemble.noise_seed(seed)
    return np.asarray(ensemble(signal, max_imf=limit)[:-1])
