"""The SIP side of the gateway: which INVITEs become calls, and dialogs as legs."""
