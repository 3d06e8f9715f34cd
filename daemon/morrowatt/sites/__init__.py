"""From the settings to tonight's sites: fleets are discovered, and totals find their members."""
