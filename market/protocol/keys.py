"""Ed25519 keys: private ones in private files, public ones as base64 text."""

import base64
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

from nacl.signing import SigningKey, VerifyKey
from pydantic import AfterValidator

from market.protocol.documents import Strict, load_json, write_atomic


def _is_a_key(text: str) -> str:
    text = text.strip()
    try:
        size = len(base64.b64decode(text, validate=True))
    except ValueError:
        size = 0
    if size != 32:
        raise ValueError('is not a key, which is 44 characters of base64 ending in "="')
    return text


PublicKey = Annotated[str, AfterValidator(_is_a_key)]


class _KeyFile(Strict):
    version: Literal[1]
    seed: Annotated[str, AfterValidator(_is_a_key)]


def public_key(key: SigningKey) -> str:
    return base64.b64encode(bytes(key.verify_key)).decode()


def verify_key(text: str) -> VerifyKey:
    """The key that a public key's text stands for. Raises ValueError if it is none."""
    return VerifyKey(base64.b64decode(_is_a_key(text)))


def save_key(path: Path, key: SigningKey, *, replace: bool = True) -> None:
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    stored = _KeyFile(version=1, seed=base64.b64encode(bytes(key)).decode())
    write_atomic(path, stored.model_dump_json() + "\n", mode=0o600, replace=replace)


def load_key(path: Path) -> SigningKey:
    return SigningKey(base64.b64decode(load_json(path, _KeyFile, limit_bytes=1 << 20).seed))


def load_or_make_key(path: Path) -> SigningKey:
    if not path.exists():
        with suppress(FileExistsError):  # Another process was first, and may be signing with its key.
            save_key(path, SigningKey.generate(), replace=False)
    return load_key(path)
