"""What the commands and the Python API share: datasets, one forecast, and a backtest."""
