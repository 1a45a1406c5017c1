"""What a method reports beside its figures."""

from typing import Any


class Finding:
    """Something that was seen in the data, as a code and its numbers. It has no words, and no figure depends on it.

    `key` is the code of the warning that it becomes. Where that code has several causes, the cause follows a dot.
    `estimation/messages.py` words each key.

    >>> found = Finding("changing.moved", share=0.3)
    >>> found.code, found.numbers
    ('changing', {'share': 0.3})
    """

    def __init__(self, key: str, **numbers: Any) -> None:
        self.key, self.numbers = key, numbers

    @property
    def code(self) -> str:
        return self.key.partition(".")[0]

    def __repr__(self) -> str:
        return f"Finding({self.key!r}, **{self.numbers})"
