"""Digests, by which the cache and models tell contents apart."""

try:
    from _blake2 import blake2b  # hashlib's own, without the milliseconds that every command would spend on OpenSSL
except ImportError:
    from hashlib import blake2b

SIZE = 20  # bytes


def hasher(content: bytes = b"") -> blake2b:
    return blake2b(content, digest_size=SIZE)


def digest(content: bytes) -> str:
    return hasher(content).hexdigest()
