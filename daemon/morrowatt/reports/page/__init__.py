"""The backtest's report: one HTML page that loads nothing from elsewhere."""
