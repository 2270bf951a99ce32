"""Reads a county's files, in whatever format, as rows under known columns."""
