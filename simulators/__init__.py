"""Simulated field devices for any point map."""
