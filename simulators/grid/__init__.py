"""What the devices measure: plants, SCED and system frequency, on a simulated clock."""
