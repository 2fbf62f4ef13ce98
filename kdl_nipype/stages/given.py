"""`--use-labels`: the bundles that come with an input, and their labels in a dictionary."""

from collections.abc import Iterable, Mapping

import numpy as np

from kdl_nipype.atlases.lookup import lookup
from kdl_nipype.atlases.matching import bare_names, matched_labels
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError, option_name, some_of, warn
from kdl_nipype.io.source import Source
from kdl_nipype.labelling.alignment import Alignment
from kdl_nipype.labelling.given import GivenLabels
from kdl_nipype.options import Segmenting

# The input is aligned to its own bundles of the dictionary, and not to all, if at least this share
# of its streamlines lies in those. Chosen.
_MIN_LABELLED_SHARE = 0.5
# The most names that a message lists. Chosen, to exceed the sets of bundles of other tools.
_MOST_NAMED = 100


def own_groups(source: Source) -> Mapping[str, np.ndarray]:
    """Return the rows of each of the source's bundles, and refuse a source that has none."""
    if not any(map(len, (groups := source.file.groups).values())):
        raise source.file.error(
            "has no labels; give a TRX with groups, a .tt.gz with clusters or a folder with a "
            "file per bundle, or leave out --use-labels"
        )
    return groups


def check_settings(settings: Segmenting) -> None:
    """Refuse the options that accept or reject streamlines, since all are kept."""
    for name in ("strictness", "keep_outliers", "outlier_threshold"):
        if getattr(settings, name) != getattr(Segmenting, name):
            raise InputError(
                f"--use-labels keeps the input's bundles as they are: leave out {option_name(name)}"
            )


class OwnBundles:
    """Matches the bundles of a surveyed source to those of a dictionary, by their names.

    A bundle that the dictionary lacks is an error, unless the user has `chosen` among the labels.
    """

    def __init__(self, source: Source, dictionary: Dictionary, chosen: np.ndarray | None) -> None:
        self._source, self._dictionary, self._chosen = source, dictionary, chosen
        groups = {name: rows for name, rows in own_groups(source).items() if len(rows)}
        self._labels = matched_labels(dictionary.names, list(groups))
        self._rows = {label: groups[name] for name, label in self._labels.items()}
        if unmatched := [name for name in groups if name not in self._labels]:
            self._refuse_or_warn(unmatched, list(groups))
        warn_of_unlabelled(source)

    @property
    def counterpart(self) -> Dictionary:
        """The dictionary to align the source with.

        A source that holds little but its bundles gets those bundles alone, because a few bundles
        would fit a whole brain in many places.
        """
        if _in_any_group(self._source, self._rows.values()).mean() < _MIN_LABELLED_SHARE:
            return self._dictionary
        return self._dictionary.with_bundles(np.array(sorted(self._rows)))

    def labeller(self, alignment: Alignment) -> GivenLabels:
        """Return the labeller that keeps the source's bundles, or the chosen ones among them."""
        source, dictionary, chosen = self._source, self._dictionary, self._chosen
        labels = range(dictionary.n_bundles) if chosen is None else chosen.tolist()
        groups = [self._rows.get(label, np.empty(0, int)) for label in labels]
        given = dictionary if chosen is None else dictionary.with_bundles(chosen)
        grouped = _in_any_group(source, source.file.groups.values())
        labeller = GivenLabels(given, alignment, groups, grouped)
        matches = {name: dictionary.names[label] for name, label in self._labels.items()}
        labeller.parameters["matched"] = {ours: its for ours, its in matches.items() if ours != its}
        return labeller

    def _refuse_or_warn(self, unmatched: list[str], given: list[str]) -> None:
        file, names = self._source.file, self._dictionary.names
        known, bare = lookup(names), bare_names(names, given)
        problems = [
            f"{name!r} is one of several names for {names[label]}"
            if (label := known.label(bare[name])) is not None
            else known.problem(bare[name])
            for name in unmatched
            if known.candidates(bare[name])
        ]
        merging = ", or give one name to several of the dictionary's with --names" * bool(problems)
        if lacking := [name for name in unmatched if not known.candidates(bare[name])]:
            nearest = known.nearest(lacking[0]) if self._chosen is None else ""
            problems.append(
                f"the dictionary has no bundle for {some_of(map(repr, lacking), _MOST_NAMED)}"
                + f" (nearest to the first: {nearest})" * bool(nearest)
            )
        problem = "; ".join(problems)
        if not self._labels:
            raise file.error(f"{problem}; rename your bundles{merging}")
        if self._chosen is None:
            raise file.error(
                f"{problem}; leave those out with --bundles '*', or rename yours{merging}"
            )
        warn(f"{file.path}: {problem}; those streamlines get label -1")


def warn_of_unlabelled(source: Source) -> None:
    """Warn if some streamlines of a surveyed source are in none of its bundles."""
    if count := np.sum(~_in_any_group(source, source.file.groups.values())):
        warn(f"{source.file.path}: {count:,} streamlines are in no bundle, and get label -1")


def _in_any_group(source: Source, groups: Iterable[np.ndarray]) -> np.ndarray:
    """Mark the source's streamlines that are in any of the groups."""
    grouped = np.zeros(source.count or 0, bool)
    for rows in groups:
        grouped[rows] = True
    return grouped
