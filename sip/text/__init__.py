"""Real-time text (RFC 4103). PJSUA2 declines `m=text`, so the edge negotiates and carries it."""
