"""The ALI service: keys, screens and the links that a PSAP bids on."""
