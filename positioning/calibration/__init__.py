"""Clocks and troposphere from quasar scans, carried to the spacecraft scans with their covariance."""
