"""Curves against SNR: points, stop rules, result files and workers."""
