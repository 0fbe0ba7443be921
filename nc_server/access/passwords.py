"""Password hashes in the forms of ``ianach:crypt-hash`` (RFC 7317 section 4). These are slow.

passlib is imported on first use, because commands that only need the schema load this module too.
"""

import re
from typing import Any

CLEAR = "$0$"

ROUNDS = 100_000
_LEAST_ROUNDS = 1000
_MOST_ROUNDS = 1_000_000
_UNSTATED_ROUNDS = 5000
_LONGEST_PASSWORD = 256
_SCHEMES = {"$5$": "sha256_crypt", "$6$": "sha512_crypt"}


def _scheme(prefix: str) -> Any:
    from passlib.registry import get_crypt_handler

    return get_crypt_handler(_SCHEMES[prefix])


def normalized(text: str) -> str:
    """Return a name or password as an SSH login presents it (RFC 4013). Raises ValueError."""
    from passlib.utils import saslprep

    try:
        return str(saslprep(text))
    except ValueError:
        raise ValueError("it holds a character that SSH cannot carry") from None


def prepared(password: str) -> str:
    """Return a password in the form that is hashed. Raises ValueError."""
    # The cost of hashing grows with the length.
    if len(password.encode(errors="replace")) > _LONGEST_PASSWORD:
        raise ValueError(f"the password is longer than {_LONGEST_PASSWORD} octets")
    password = normalized(password)
    if not password:
        raise ValueError("the password is empty")
    return password


def hashed(password: str, previous: str | None) -> str:
    """Hash a prepared password. Setting the same one again is no change, so it keeps its hash."""
    if previous is not None and matches(password, previous):
        return previous
    return str(_scheme("$6$").using(rounds=ROUNDS).hash(password))


def check_hash(stored: str) -> None:
    """Raise ValueError for a hash that is too weak, or that would make logins too costly."""
    if stored[:3] not in _SCHEMES:
        raise ValueError("MD5 hashes are not supported; give $5$ or $6$, or $0$ and the password")
    if not _LEAST_ROUNDS <= rounds_of(stored) <= _MOST_ROUNDS:
        raise ValueError(f"a hash needs from {_LEAST_ROUNDS} to {_MOST_ROUNDS} rounds")
    try:
        _scheme(stored[:3]).from_string(stored)
    except ValueError:
        raise ValueError("the hash is malformed") from None


def rounds_of(stored: str) -> int:
    """Return the cost of a hash."""
    stated = re.match(r"\$.\$rounds=(\d{1,10})", stored)
    return int(stated[1]) if stated else _UNSTATED_ROUNDS


def matches(password: str, stored: str) -> bool:
    """Tell whether a hash is that of a prepared password."""
    try:
        check_hash(stored)
    except ValueError:
        # A candidate is not validated until it is committed.
        return False
    return bool(_scheme(stored[:3]).verify(password, stored))


def verify(password: str, stored: str | None, failure_rounds: int) -> bool:
    """Check a password. Any failure costs the same, so its time tells nothing of the user."""
    if stored is not None and matches(password, stored):
        return True
    left = failure_rounds - (rounds_of(stored) if stored else 0)
    if left >= _LEAST_ROUNDS:
        _scheme("$6$").using(rounds=left).hash(password)
    return False
