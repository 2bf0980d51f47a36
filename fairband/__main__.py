"""Starts the `fairband` command, and turns whatever ends it into a message and an exit status."""

import gc
import io
import os
import signal
import sys

from airlink import garbage_collection
from airlink.errors import FairbandError, RunError

_INTERRUPTED = 130  # as typer reports Ctrl-C


class _PipeSafeStdout(io.TextIOWrapper):
    """Standard output that discards its text once the reader has gone, as after `| head`.

    The command must still write its report and return its exit status.
    """

    reader_gone = False

    def write(self, text: str) -> int:
        try:
            super().write(text)
            self.flush()
        except BrokenPipeError:
            self.reader_gone = True
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.fileno())
        return len(text)


def main() -> None:
    garbage_collection.defer()
    # SIGTERM acts as Ctrl-C. A container's first process would otherwise ignore it.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.stderr = sys.stderr or io.StringIO()  # it may have been closed
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Escaping, because γ must not crash an ASCII terminal.
        sys.stdout = _PipeSafeStdout(sys.stdout.buffer, sys.stdout.encoding, "backslashreplace")
    try:
        try:
            from fairband.cli import app

            app(prog_name="fairband")
        except (KeyboardInterrupt, SystemExit) as ending:
            if getattr(ending, "code", _INTERRUPTED) != _INTERRUPTED:
                raise
            raise RunError("interrupted") from None
    except FairbandError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(error.exit_status) from None
    finally:
        gc.freeze()  # a last collection at exit would take a tenth of a second


if __name__ == "__main__":
    main()
