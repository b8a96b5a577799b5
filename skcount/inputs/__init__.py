"""Users' frames, calendars and graphs become checked, labelled arrays."""
