"""Modbus/TCP: the codec, the request planner, the links and the gateway's own server."""

import logging

# pymodbus logs up to 21 lines for one timeout. The gateway reports each change of state once.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)
logging.getLogger("pymodbus.logging").setLevel(logging.CRITICAL + 1)
