"""Keeping messages to the options that their reader has.

The library words each remedy once, for all commands. Where it offers an option that this command or page lacks, that
part is left out.
"""

import re
from collections.abc import Collection

OPTION = re.compile(r"(?<!\S)--[a-z][a-z-]*(?=[\s,.:]|$)")


def applicable(message: str, options: Collection[str] | None) -> str:
    """Return a message without the remedies that need other options. Its first sentence is the cause, and stays."""
    if options is None or set(OPTION.findall(message)) <= set(options):
        return message
    cause, *remedies = re.split(r"(?<=\.) (?=[A-Z-])", message)
    kept = [cause]
    for sentence in remedies:
        choices = sentence.removesuffix(".").split(", or ")
        if possible := ", or ".join(
            choice for choice in choices if set(OPTION.findall(choice)) <= set(options)
        ):
            kept.append(f"{possible[0].upper()}{possible[1:]}.")
    return " ".join(kept)
