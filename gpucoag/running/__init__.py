"""Runs a job in batches, on threads, devices or a cluster, and keeps what is done."""
