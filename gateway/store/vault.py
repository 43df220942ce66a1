"""Encrypts meter keys and other secrets for the database, so that a copy of it alone gives none away."""

import base64
import secrets
from functools import cached_property
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from gateway.errors import GatewayError
from gateway.files import write_atomically

_NONCE_BYTES = 12


class VaultError(GatewayError):
    pass


class Vault:
    def __init__(self, path: Path) -> None:
        self.path = path

    def seal(self, secret: bytes) -> str:
        if not self.path.exists():
            write_atomically(self.path, secrets.token_hex(32).encode() + b"\n", replace=False)
        nonce = secrets.token_bytes(_NONCE_BYTES)
        return base64.b64encode(nonce + self._cipher.encrypt(nonce, secret, None)).decode()

    def unseal(self, sealed: str) -> bytes:
        data = base64.b64decode(sealed)
        try:
            return self._cipher.decrypt(data[:_NONCE_BYTES], data[_NONCE_BYTES:], None)
        except InvalidTag:
            raise VaultError(
                f"{self.path} does not belong to this database. Restore it from a backup, or enter the keys again."
            ) from None

    @cached_property
    def _cipher(self) -> AESGCM:
        try:
            return AESGCM(bytes.fromhex(self.path.read_text()))
        except (OSError, ValueError):
            raise VaultError(
                f"{self.path} is missing, damaged or not readable, and the stored keys need it."
                " Restore it from a backup."
            ) from None
