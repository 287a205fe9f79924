"""The rlc-gateway command."""
