"""A head-end's gateways, and the metrics for Prometheus."""
