"""What this host can do for a gateway, and how to mend the rest."""
