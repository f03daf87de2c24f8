"""The patient: a CT and the structures drawn on it."""
