"""Transformers that turn a long table into a lag design."""
