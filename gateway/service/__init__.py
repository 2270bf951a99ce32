"""Reads a configuration, and puts a gateway together."""
