"""From a patient and a protocol to a plan."""
