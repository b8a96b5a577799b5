"""Times, the steps between them, and calendars."""
