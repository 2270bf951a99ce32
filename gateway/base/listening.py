"""What to tell someone whose listener does not open."""

import errno
import os

from keypulse.gateway.base.settings import UserError

_FIXES = {
    errno.EADDRINUSE: "stop the program that has it, which `ss -lntup` names, or choose another port",
    errno.EADDRNOTAVAIL: "use an address of this host, as `ip address` lists them",
    errno.EACCES: "choose another port, above 1023",
    errno.EMFILE: "allow more open files",
}


def cannot_listen(setting: str, where: object, error: OSError) -> UserError:
    cause = os.strerror(error.errno) if error.errno else error
    fix = _FIXES.get(error.errno or 0, "choose another port")
    return UserError(f"{setting}: cannot listen on {where}: {cause}; {fix}")
