"""What morrowatt keeps in the store: issues, forecasts, actuals and scores."""
