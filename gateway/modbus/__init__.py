"""Modbus/TCP: the codec, the request planner, the links and the gateway's own server."""

import logging

# It logs up to 21 lines for one timeout. We report each change of state once, ourselves.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)
logging.getLogger("pymodbus.logging").setLevel(logging.CRITICAL + 1)
