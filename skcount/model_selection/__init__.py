"""Splitters and backtests."""
