"""The gateway: calls, routing, trunks, ALI, records and the tools around them."""
