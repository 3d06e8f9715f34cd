"""Chronos-2, a pretrained model, alone and combined with `emd-boost`; see docs/pretrained.md."""
