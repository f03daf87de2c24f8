"""Patients out of the MRML scene, and patients, doses and plans into it. No Qt."""
