"""Filling in the templates. Every value is escaped, so a user's text stays text."""

import math
from functools import cache, partial
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode

from kdl_nipype import __version__
from kdl_nipype.report.svg import layout
from kdl_nipype.runtime.compiled import read_compiled, write_compiled
from kdl_nipype.runtime.fingerprint import fingerprint

if TYPE_CHECKING:
    import jinja2


def render(template: str, **values: Any) -> bytes:
    """Return a filled template as UTF-8, even if it holds a file name that is not valid Unicode."""
    return _environment().get_template(template).render(values).encode(errors="replace")


def as_json(value: Any) -> str:
    """What the templates' `tojson` gives: text that is safe in a script, and marked as such."""
    return _environment().call_filter("tojson", value)


def readable(value: float) -> str:
    """Format a number to three digits, or to all those before the point; NaN becomes a dash."""
    if not math.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:,.0f}" if abs(value) >= 100 or value == int(value) else f"{value:#.3g}"


def percent(share: float) -> str:
    """Format a share as a percentage, without ever rounding a positive one down to 0."""
    if not math.isfinite(share):
        return readable(share)
    return "<0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def p_value(p: float) -> str:
    """Format a p value to two digits, or to three where two would hide its side of 0.05."""
    text = f"{p:#.2g}"
    return f"{p:.3g}" if text == "0.050" and p > 0.05 else text


def load_template(name: str) -> None:
    """Load a template, so that `render` finds it ready."""
    _environment().get_template(name)


def compile_templates() -> None:
    """Compile every template, so that later runs find them in the cache."""
    for name in _environment().list_templates():
        load_template(name)


@cache
def _environment() -> "jinja2.Environment":
    import jinja2  # a run without a report does not need it

    class Compiled(jinja2.BytecodeCache):
        """Caches the compiled templates, since compiling takes longer than filling them in."""

        def load_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
            bucket.bytecode_from_string(read_compiled(*self._entry(bucket)) or b"")

        def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
            write_compiled(*self._entry(bucket), bucket.bytecode_to_string())

        def _entry(self, bucket: jinja2.bccache.Bucket) -> tuple[str, str, str]:
            return bucket.key, bucket.checksum[:16] + fingerprint(__name__), jinja2.__version__

        def get_cache_key(self, name: str, filename: str | None = None) -> str:
            return name

    environment = jinja2.Environment(
        bytecode_cache=Compiled(),
        loader=jinja2.PackageLoader("kdl_nipype.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"readable": readable, "percent": percent, "p_value": p_value}
    environment.filters["settings"] = partial(urlencode, errors="replace")  # for a page's address
    environment.globals |= {"layout": layout, "version": __version__}
    return environment
