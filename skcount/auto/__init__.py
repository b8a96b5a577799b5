"""The automatic forecaster: its candidates, their validation and their weights."""
