"""DICOM files, in and out."""
