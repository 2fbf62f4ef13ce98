"""Filling in the templates. Every value is escaped, so a user's text stays text."""

import math
from functools import cache
from typing import TYPE_CHECKING, Any

from kdl_nipype import __version__
from kdl_nipype.report.svg import layout

if TYPE_CHECKING:
    import jinja2


def render(template: str, **values: Any) -> bytes:
    """A page as UTF-8. A file name need not be valid Unicode."""
    return _environment().get_template(template).render(values).encode(errors="replace")


def readable(value: float) -> str:
    """Three digits, or all those before the point; a dash where there is no value."""
    if not math.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:,.0f}" if abs(value) >= 100 or value == int(value) else f"{value:#.3g}"


def percent(share: float) -> str:
    """A share, which is never rounded down to nothing."""
    if not math.isfinite(share):
        return readable(share)
    return "<0.1%" if 0 < share < 0.001 else f"{share:.1%}"


@cache
def _environment() -> "jinja2.Environment":
    import jinja2  # a run without a report does not need it

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("kdl_nipype.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"readable": readable, "percent": percent}
    environment.globals |= {"layout": layout, "version": __version__}
    return environment
