"""Two gateways as one: a lease in etcd decides which of them writes. See docs/standby.md."""
