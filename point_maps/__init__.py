"""Example point maps, shipped with the package."""
