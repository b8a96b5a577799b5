"""Integer autoregression: a count is the survivors of its parent counts, plus an innovation."""
