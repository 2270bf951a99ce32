"""The error that every command reports alike. It imports nothing, so that a short command starts at once."""


class UserError(Exception):
    """Something the user can put right. The message names the place and the fix, and needs no traceback."""
