"""A seeded mass-calling event, run in virtual time through the production trunks and calls."""
