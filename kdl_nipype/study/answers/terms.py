"""Looking up a term among the columns of a study.

A term is the title of a column, or titles joined by colons for their product. It is never run
as code.
"""

import difflib
from collections.abc import Sequence

from kdl_nipype.errors import InputError, some_of
from kdl_nipype.statistics.design import Term
from kdl_nipype.study.participant_rows import is_title_of_sessions


def term_of(text: str, titles: Sequence[str]) -> Term:
    """Return the titles that a term names. A title may itself hold a colon.

    `kdl group` turns a column such as "visit" into sessionID, so that title still means it.
    """
    parts = [text] if text in titles else [part.strip() for part in str(text).split(":")]
    if "sessionID" in titles:
        parts = [p if p in titles or not is_title_of_sessions(p) else "sessionID" for p in parts]
    for part in parts:
        if part not in titles:
            folded = {title.casefold(): title for title in titles}
            close = difflib.get_close_matches(part.casefold(), folded, n=1)
            hint = f"did you mean {folded[close[0]]!r}? " if close else ""
            raise InputError(
                f"the participants have no column {part!r}; {hint}choose from {some_of(titles, 15)}"
            )
    if len(set(parts)) < len(parts):
        raise InputError(f"{text!r} names a column twice; give a square a column of its own")
    return tuple(parts)
