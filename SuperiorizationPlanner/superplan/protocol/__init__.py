"""What the clinician asks for: prescriptions, goals and optional bounds."""
