"""The fleet's own certificate authority, which gateways trust for the broker and for nothing else."""

import ipaddress
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

# A Pi that boots with a stale clock must accept the broker, for only then does it learn the time.
_VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)
_LIFETIME = timedelta(days=30 * 365)
_AUTHORITY = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "heatledger fleet")])
_BROKER = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "heatledger broker")])
_PEM = serialization.Encoding.PEM


def new_key() -> bytes:
    key = ec.generate_private_key(ec.SECP256R1())
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def authority_certificate(authority_key: bytes, now: datetime) -> bytes:
    unused = ("digital_signature", "content_commitment", "key_encipherment", "data_encipherment", "key_agreement")
    usage = x509.KeyUsage(
        **dict.fromkeys(unused, False), key_cert_sign=True, crl_sign=True, encipher_only=False, decipher_only=False
    )
    draft = _draft(_AUTHORITY, authority_key, now).add_extension(x509.BasicConstraints(True, 0), critical=True)
    return _signed(draft.add_extension(usage, critical=True), authority_key)


def broker_certificate(host: str, broker_key: bytes, authority_key: bytes, now: datetime) -> bytes:
    try:
        name: x509.GeneralName = x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        name = x509.DNSName(host.encode("idna").decode())
    draft = _draft(_BROKER, broker_key, now).add_extension(x509.SubjectAlternativeName([name]), critical=False)
    draft = draft.add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
    return _signed(draft, authority_key)


def _draft(subject: x509.Name, key: bytes, now: datetime) -> x509.CertificateBuilder:
    public = _load(key).public_key()
    draft = x509.CertificateBuilder(
        _AUTHORITY, subject, public, x509.random_serial_number(), _VALID_FROM, now + _LIFETIME
    )
    return draft.add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)


def _signed(draft: x509.CertificateBuilder, authority_key: bytes) -> bytes:
    key = _load(authority_key)
    draft = draft.add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
    return draft.sign(key, hashes.SHA256()).public_bytes(_PEM)


def _load(pem: bytes) -> ec.EllipticCurvePrivateKey:
    key = serialization.load_pem_private_key(pem, None)
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise ValueError("not an elliptic-curve key")
    return key
