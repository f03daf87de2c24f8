"""Plans and patients as versioned bytes, for saved scenes."""
