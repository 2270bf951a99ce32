"""A real store on a disk that a test can spoil, driven with no threads so that time can be virtual."""

import shutil
import sqlite3
import tempfile
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from keypulse.gateway.directory.records import reader, seal, writer
from keypulse.gateway.lab.virtual import VirtualLoop

MEMORY = Path("/dev/shm")


class InlineLoop(VirtualLoop):
    def run_in_executor(self, executor, work, *arguments):
        done = self.create_future()
        try:
            done.set_result(work(*arguments))
        except Exception as error:
            done.set_exception(error)
        return done


class Disk:
    """`fault` is `full`, `locked`, `read-only` or None. Only a locked file cannot be read."""

    def __init__(self):
        self.fault = None
        self.folder = Path(tempfile.mkdtemp(dir=MEMORY if MEMORY.is_dir() else None))
        self.path = self.folder / "keypulse.db"
        self._undo = ExitStack()
        self._undo.callback(shutil.rmtree, self.folder)
        anything = ("full", "locked", "read-only")
        self._spoil(writer, "_commit", anything)
        self._spoil(writer.Writer, "_open", anything)
        self._spoil(reader, "_checked", ["locked"])
        rename = seal.Seal.set
        self._replace(seal.Seal, "set", lambda *given: self.fault == "read-only" or rename(*given))

    def delete(self):
        for file in self.folder.glob("keypulse.db*"):
            file.unlink()

    def close(self):
        self._undo.close()

    def _spoil(self, owner, name, faults):
        real = getattr(owner, name)

        def spoilt(*given):
            if self.fault in faults:
                raise sqlite3.OperationalError(f"the disk is {self.fault}")
            return real(*given)

        self._replace(owner, name, spoilt)

    def _replace(self, owner, name, value):
        self._undo.enter_context(patch.object(owner, name, value))
