"""Take-overs of a standby pair, judged by the devices."""
