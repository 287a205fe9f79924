"""The deployment performance report: read telemetry and events, score them, present the result."""
