"""What to run next: gaps, scans, the search for a minimum, and studies."""
