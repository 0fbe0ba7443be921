"""The error raised for a rule that is wrong in itself."""


class InvalidRule(ValueError):
    """A rule is refused. `field` names the YANG nodes that lead to the fault, outermost first."""

    def __init__(self, cause: str, field: tuple[str, ...] = ()) -> None:
        super().__init__(cause, field)
        self.cause = cause
        self.field = field

    def __str__(self) -> str:
        return f"{'/'.join(self.field)}: {self.cause}" if self.field else self.cause

    def within(self, *parents: str) -> "InvalidRule":
        """Return the same fault as seen from the nodes that enclose it."""
        return InvalidRule(self.cause, (*parents, *self.field))
