"""The point map: what is read and written where, under which ICCP name."""
