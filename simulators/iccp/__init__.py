"""Control centres that speak ICCP."""
