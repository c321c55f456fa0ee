"""A secured session, and which of its failures are worth another try."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from loopid import InputError
from loopid_client.connectors.interface import OutageError, secret
from loopid_client.connectors.opcua.config import SourceConfig

# Servers allow few sessions, so that of a killed connector must not linger for the default hour.
SESSION_MILLISECONDS = 30_000
# How long to wait for the session to close, which a dead server never confirms.
GOODBYE_SECONDS = 2
LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityToken", "BadUserSignature")
SECURITY_REFUSALS = ("BadCertificate", "BadSecurityChecks", "BadSecurityPolicy", "BadSecurityMode")
TRUST = "Add it to the server's trust list; most servers now show it among their rejected ones"

# asyncua logs a traceback for each failure that it also raises; the runner reports those once.
logging.getLogger("asyncua").setLevel(logging.CRITICAL)


@asynccontextmanager
async def session(config: SourceConfig) -> AsyncIterator[Client]:
    """A connected client. What fails within is an `OutageError`, or a refusal an `InputError`."""
    client = Client(config.url, timeout=config.timeout, watchdog_intervall=config.timeout)
    client.name = client.description = "loopid"
    client.session_timeout = SESSION_MILLISECONDS
    if config.username:
        client.set_user(config.username)
        client.set_password(secret(config.password_env) or "")
    try:
        await _secure(client, config)
        await _connect(client, config)
        try:
            yield client
        finally:
            with suppress(ua.UaError, OSError):
                await asyncio.wait_for(client.disconnect(), GOODBYE_SECONDS)
            client.disconnect_socket()
    except ua.UaStatusCodeError as error:
        name = ua.StatusCode(error.code).name
        if name.startswith(LOGIN_REFUSALS):
            raise InputError("source username", f"the server refused the login: {name}") from None
        if name.startswith(SECURITY_REFUSALS):
            raise InputError(
                "source certificate", f"the server refused it ({name}). {TRUST}"
            ) from None
        raise OutageError(f"{config.url}: {name}") from None
    except (ua.UaError, OSError) as error:
        raise OutageError(f"{config.url}: {str(error) or 'no answer'}") from None


async def _connect(client: Client, config: SourceConfig) -> None:
    """The server has just listed its endpoints, so a failure now is likely one of security."""
    try:
        await client.connect()
    except AssertionError:
        # asyncua's way of failing when the request for a secure channel is answered with a fault.
        if config.certificate is None:
            raise OutageError(f"{config.url} refused to open a channel") from None
        raise InputError("source certificate", f"the server refused it. {TRUST}") from None
    except ConnectionError:
        if config.certificate is None:
            raise
        raise OutageError(f"{config.url} hung up; is the certificate in its trust list?") from None


async def _secure(client: Client, config: SourceConfig) -> None:
    policy = getattr(security_policies, f"SecurityPolicy{config.security_policy}")
    if config.certificate is None or config.private_key is None:
        await _offered_certificate(client, policy.URI, ua.MessageSecurityMode.None_)
        return
    certificate = _read_certificate(config.certificate, "certificate")
    key = _read_key(config.private_key, secret(config.private_key_password_env), certificate)
    path = config.server_certificate
    pinned = _der(_read_certificate(path, "server_certificate")) if path else None
    mode = ua.MessageSecurityMode[config.security_mode]
    offered = await _offered_certificate(client, policy.URI, mode)
    # The handshake enforces the pin, but fails as a dropped connection that would be retried.
    # A server may send a chain, which begins with its own certificate.
    if pinned and not offered.startswith(pinned):
        raise InputError("source server_certificate", "the server presents another certificate")
    client.application_uri = _application_uri(certificate)
    await client.set_security(policy, _der(certificate), key, server_certificate=pinned, mode=mode)


async def _offered_certificate(client: Client, policy: str, mode: ua.MessageSecurityMode) -> bytes:
    endpoints = await client.connect_and_get_server_endpoints()
    for endpoint in endpoints:
        if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == (policy, mode):
            return endpoint.ServerCertificate or b""
    offers = {
        f"{endpoint.SecurityPolicyUri.rpartition('#')[2]} ({endpoint.SecurityMode.name})".replace(
            "_", ""
        )
        for endpoint in endpoints
    }
    raise InputError("source security_policy", f"the server offers {', '.join(sorted(offers))}")


def _read_certificate(path: Path, key: str) -> x509.Certificate:
    try:
        data = path.read_bytes()
        is_pem = b"-----BEGIN" in data
        return (x509.load_pem_x509_certificate if is_pem else x509.load_der_x509_certificate)(data)
    except (OSError, ValueError) as error:
        raise InputError(f"source {key}", f"cannot be read as PEM or DER: {error}") from None


def _read_key(path: Path, password: str | None, certificate: x509.Certificate) -> bytes:
    try:
        data = path.read_bytes()
        is_pem = b"-----BEGIN" in data
        load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
        key = load(data, password.encode() if password else None)
    except (OSError, ValueError, TypeError) as error:
        raise InputError("source private_key", f"cannot be read as PEM or DER: {error}") from None
    if key.public_key() != certificate.public_key():
        raise InputError("source private_key", "is not the key of the certificate")
    return key.private_bytes(
        serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _application_uri(certificate: x509.Certificate) -> str:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
        return names.value.get_values_for_type(x509.UniformResourceIdentifier)[0]
    except (x509.ExtensionNotFound, IndexError):
        raise InputError("source certificate", "needs a URI in its subjectAltName") from None


def _der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)
