"""One gateway carrying a whole fleet, beside the floor that a bare pymodbus loop sets."""
