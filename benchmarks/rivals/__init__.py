"""One small adapter for each rival."""
