"""The audit log: writing it, reading it and proving it."""
