"""The Ancillary Services Capacity Monitor, Protocols 6.5.7.5."""
