"""What the console's server and the live view's have in common."""

from ..errors import InputError

LOOPBACK = "127.0.0.1"


def port_refused(port: int, error: Exception) -> InputError:
    why = getattr(error, "strerror", error)
    return InputError(f"Port {port} cannot be used ({why}). Choose another, or give none.")
