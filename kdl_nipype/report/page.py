"""The report of one result."""

from kdl_nipype.io.results import ResultFolder


def result_page(result: ResultFolder) -> bytes:
    """The page, as one file."""
    count = result.provenance["n_streamlines"]
    return f"<!doctype html><title>Bundles</title><p>{count} streamlines".encode()
