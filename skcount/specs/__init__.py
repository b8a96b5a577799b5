"""Users' parameters become frozen, typed descriptions of a model."""
