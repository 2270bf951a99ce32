"""The ways in and out of the gateway, a folder for each."""
