"""The resident process: the ticking scheduler, signals, systemd and logs."""
