"""The interface that decides who may log in."""

ADMIN = "admin"


class Authenticator:
    """Lets nobody in. The node's own admin key is checked before this is asked.

    `host` is the client's address. A method may take its time, to slow down guessing.
    """

    def offers_passwords(self) -> bool:
        """Tell whether to offer password login. The answer must not depend on the user."""
        return False

    async def accepts_password(self, user: str, password: str, host: str) -> bool:
        """Check a password."""
        return False

    async def accepts_key(self, user: str, key: bytes, host: str) -> bool:
        """Tell whether a public key, in the format of RFC 4253 section 6.6, is the user's.

        The client may not yet have proved that it holds the private key.
        """
        return False

    def account_of(self, user: str) -> object | None:
        """Return the same object for as long as a user exists, and None for no user.

        A login is good only while this is what it was: a deleted user is confined to nothing.
        """
        return None
