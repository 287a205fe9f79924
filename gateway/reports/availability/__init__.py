"""The availability of points and links, against Protocols 3.10.7.5."""
