"""Names with options, such as `ppo_search,width=128` or `Far-v0,radius_m=600`."""

from typing import Any

from mecgym import InputError


def parse_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """Split `name,option=value,...`. Values that look like numbers become numbers."""
    name, *parts = spec.split(",")
    options = {}
    for part in parts:
        key, equals, text = part.partition("=")
        if not equals:
            raise InputError(
                f"in {spec!r}, a comma must be followed by option=value; "
                "separate several names with spaces"
            )
        options[key.strip().replace("-", "_")] = parse_value(text.strip())
    return name, options


def parse_value(text: str) -> Any:
    """None, an int or a float, if `text` spells one; or else `text`."""
    if text.lower() == "none":
        return None
    try:
        number = float(text)
    except ValueError:
        return text
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
