"""Modbus/TCP: the codec, the request planner, the links and the gateway's own server."""
