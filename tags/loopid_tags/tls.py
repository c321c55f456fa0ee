"""Whom the clients, the connectors and the cluster trust. It is here so that all may import it."""

import os
import ssl


def trusting(ca_file: str | os.PathLike[str] | None) -> ssl.SSLContext:
    """A context that trusts that CA alone, or else the system's. It may raise `OSError`."""
    context = ssl.create_default_context(cafile=ca_file)
    if ca_file:
        # From 3.13 Python demands extensions that a CA from a plain `openssl req -x509` lacks.
        # Signatures, dates and the host's name are still checked.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
