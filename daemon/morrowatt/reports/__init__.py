"""Backtest tables, reports and plots."""
