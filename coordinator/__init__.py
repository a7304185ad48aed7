"""Bootstrap, telemetry and the run folder. Nothing here relays or computes an iterate."""
