"""Runs labctl in a terminal of its own, so that a test can press Ctrl-C there as a user would.

On Windows only a program in the same console can send that event, so this file also runs as that program.
"""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

KEYS = ("Ctrl-C", "Ctrl-Break") if os.name == "nt" else ("Ctrl-C",)
_NO_SUCH_KEY = 77


class Terminal:
    def __init__(self, command):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        if os.name == "nt":
            self.process = subprocess.Popen(
                [sys.executable, __file__, *command], creationflags=subprocess.CREATE_NO_WINDOW, **pipes
            )
        else:
            self.process = subprocess.Popen(command, start_new_session=True, **pipes)

    def press(self, key):
        if os.name == "nt":
            print(key, file=self.process.stdin, flush=True)
        else:
            os.killpg(self.process.pid, signal.SIGINT)

    def wait(self):
        """The exit code, and what went to standard error."""
        errors = self.process.communicate(timeout=120)[1]
        if self.process.returncode == _NO_SUCH_KEY:
            pytest.skip("this console cannot send that key, as Wine's cannot send Ctrl-Break")
        return self.process.returncode, errors


@contextmanager
def terminal(*command):
    opened = Terminal(list(map(str, command)))
    try:
        yield opened
    finally:
        if opened.process.poll() is None and os.name == "nt":
            with suppress(ValueError):  # `wait` has closed the keyboard already
                opened.process.communicate("close\n", timeout=120)
        opened.process.kill()


def _be_the_keyboard(command):
    import ctypes

    # A test runner may have been started with Ctrl-C switched off, which its children would inherit.
    ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
    for number in (signal.SIGINT, signal.SIGBREAK):
        signal.signal(number, lambda *_: None)
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stdout, stderr=sys.stderr)
    events = {"Ctrl-C": signal.CTRL_C_EVENT, "Ctrl-Break": signal.CTRL_BREAK_EVENT}
    for line in sys.stdin:
        if line.strip() == "close":
            process.kill()
        elif not ctypes.windll.kernel32.GenerateConsoleCtrlEvent(events[line.strip()], 0):
            process.kill()
            sys.exit(_NO_SUCH_KEY if line.strip() == "Ctrl-Break" else 1)
    sys.exit(process.wait())


if __name__ == "__main__":
    _be_the_keyboard(sys.argv[1:])
