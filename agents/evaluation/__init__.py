"""Scoring policies on common instances: tables, statistics, sweeps, charts and data sets."""
