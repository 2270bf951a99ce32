"""The PJSUA2 processes, and the pool that keeps them. The main process never loads PJSUA2."""
