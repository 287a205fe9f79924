"""The operators' page, the JSON API and the metrics."""
