import shutil
import ssl
import subprocess
from contextlib import suppress

import pytest

from loopid_tags.tls import trusting
from tests.support.data import ROOT, unavailable

KEY = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"


def shake_hands(client, folder, host="localhost"):
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(folder / "server.crt", folder / "server.key")
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    ours = client.wrap_bio(down, up, server_hostname=host)
    for end in (ours, server.wrap_bio(up, down, server_side=True)):
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
    ours.do_handshake()


def test_a_ca_from_plain_openssl_commands_is_trusted_where_python_is_strict(tmp_path, monkeypatch):
    if not shutil.which("openssl"):
        unavailable("no openssl on PATH")
    for line in (
        f"req -x509 {KEY} -keyout ca.key -out ca.crt -subj /CN=plant",
        f"req -x509 {KEY} -keyout other.key -out other.crt -subj /CN=plant",
        f"req -new {KEY} -keyout server.key -out server.csr -subj /CN=localhost",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ):
        subprocess.run(["openssl", *line.split()], cwd=tmp_path, check=True, capture_output=True)
    usual = ssl.create_default_context

    def as_from_python_3_13(cafile):
        context = usual(cafile=cafile)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_from_python_3_13)
    shake_hands(trusting(tmp_path / "ca.crt"), tmp_path)
    for context, host in (
        (as_from_python_3_13(tmp_path / "ca.crt"), "localhost"),
        (trusting(tmp_path / "other.crt"), "localhost"),
        (trusting(tmp_path / "ca.crt"), "elsewhere"),
    ):
        with pytest.raises(ssl.SSLCertVerificationError):
            shake_hands(context, tmp_path, host)
    assert trusting(None).verify_flags & ssl.VERIFY_X509_STRICT


def test_no_other_module_makes_a_default_context():
    files = [file for top in ("clients", "service", "tags") for file in (ROOT / top).rglob("*.py")]
    assert [f.name for f in files if b"create_default_context" in f.read_bytes()] == ["tls.py"]
