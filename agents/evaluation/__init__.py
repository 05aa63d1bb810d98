"""Scoring policies on common instances: tables, sweeps, figures and data sets."""
