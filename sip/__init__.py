"""SIP: messages and their bodies, the edge, and the pool of PJSUA2 workers."""
