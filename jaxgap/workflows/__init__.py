"""What to run next: gaps, scans and studies, with the clock, checkpoints and progress."""
