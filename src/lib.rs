//! Crash-consistent indexes in mapped files.
