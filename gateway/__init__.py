"""ERCOT's Resource Limit Calculator and Capacity Monitor, served over Modbus/TCP."""
