"""Modbus servers that stand in for a map's devices, and the faults that they can play."""
