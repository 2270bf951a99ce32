"""Text between the parties of a call: real-time text for those who have it, and Baudot for the rest."""
