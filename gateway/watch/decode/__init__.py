"""Recordings: WAV files, what they hold judged against the standard, and their picture."""
