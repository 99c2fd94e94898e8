"""A certificate for loopback."""

import subprocess


def self_signed(folder):
    """The paths of a new certificate for 127.0.0.1, and of its key."""
    certificate, key = str(folder / "certificate.pem"), str(folder / "key.pem")
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:prime256v1", "-nodes", "-days", "2", "-subj", "/CN=tailopt",
                    "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate],
                   check=True, capture_output=True)
    return certificate, key


def start_secured(start_daemon, folder):
    """A daemon that needs TLS and a token."""
    certificate, key = self_signed(folder)
    return start_daemon("--tls-cert", certificate, "--tls-key", key, certificate=certificate,
                        token="a-token-for-the-tests")
