"""Gather the read counts of one patient, from one file or several, into one table."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skhamming._optional import require
from skhamming.io._calls import FIELDS, Calls, check_size
from skhamming.io._files import PathLike, local_path, read_text
from skhamming.io._mutation_tables import read_table
from skhamming.io._vcf import is_vcf, read_vcf

_Paths = PathLike | Iterable[PathLike]


def read_mutations(
    path: _Paths | Mapping[str, _Paths],
    *,
    samples: str | Sequence[str] | None = None,
    keep_filtered: bool = False,
) -> Any:
    """Read the mutations of one patient, with their read counts in each sample.

    The format is recognised from the content: PyClone-VI's table, PyClone's file per
    sample, Pairtree's and PhyloWGS's tables, MAF, or VCF from Mutect2 or Strelka.
    See :doc:`/formats`.

    Parameters
    ----------
    path : path, list of paths, or dict
        One or more local files, compressed or not. A dict from sample names to a path, or a
        list of paths, names the samples of files that hold one each.
    samples : str or list of str, default=None
        The samples to read, in the order wanted. By default all, in the files' order,
        except a VCF's normal sample.
    keep_filtered : bool, default=False
        Whether to keep records of a VCF or MAF that failed their ``FILTER``. Otherwise a
        warning counts them.

    Returns
    -------
    pandas.DataFrame
        One row per mutation, indexed by its id. The columns have two levels: the field
        (``alt``, ``depth``, ``major_cn``, ``minor_cn``, ``normal_cn``, ``purity``) and the
        sample. What the files do not give is NaN.

    Examples
    --------
    >>> from skhamming.io import read_mutations
    >>> reads = read_mutations(["snvs.vcf.gz", "indels.vcf.gz"])  # doctest: +SKIP
    >>> reads["alt"] / reads["depth"]  # doctest: +SKIP
    """
    require("pandas")
    if samples is not None:
        samples = [samples] if isinstance(samples, str) else list(dict.fromkeys(map(str, samples)))
    if isinstance(path, Mapping):
        files = [
            _renamed(calls, str(name))
            for name, paths in path.items()
            for calls in _read_files(paths, None, keep_filtered)
        ]
    else:
        files = _read_files(path, samples, keep_filtered)
    if not files:
        raise ValueError("No mutation file was given. Check the list of paths.")
    return _to_frame(files if samples is None else _choose(files, samples), samples)


def _read_files(paths: _Paths, samples: Sequence[str] | None, keep_filtered: bool) -> list[Calls]:
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes | os.PathLike)
    listed: Any = paths if several and not hasattr(paths, "read") else [paths]
    found = [local_path(path) for path in listed]
    files = []
    for path in found:
        if path.name.lower().endswith(".params.json"):
            _check_companion(path.name, [other.name for other in found])
            continue
        data = read_text(path)
        if is_vcf(data):
            files.append(read_vcf(data, path, samples, keep_filtered))
        else:
            files.append(read_table(data, path, keep_filtered))
    return files


def _check_companion(name: str, names: list[str]) -> None:
    """Accept Pairtree's parameter file beside its table, whose reader finds it by name."""
    stem = name[: -len("params.json")]
    if not any(other != name and other.startswith(stem) for other in names):
        raise ValueError(f"{name} only names samples. Pass {stem}ssm, kept in the same folder.")


def _renamed(calls: Calls, name: str) -> Calls:
    held = list(dict.fromkeys(calls.samples))
    if len(held) > 1:
        raise ValueError(
            f"{calls.path} holds the samples {_listed(held)}, so it cannot be named {name!r}. "
            "Pass a list of paths in place of the dict."
        )
    return replace(calls, samples=np.full(len(calls.samples), name, dtype=object))


def _choose(files: list[Calls], samples: Sequence[str]) -> list[Calls]:
    read = dict.fromkeys(name for calls in files for name in calls.samples)
    if unknown := [name for name in samples if name not in read]:
        held = [*read, *(name for calls in files for name in calls.other_samples)]
        raise ValueError(f"There are no reads of sample {unknown[0]!r}. Found: {_listed(held)}.")
    series = require("pandas").Series
    return [calls.take(series(calls.samples).isin(samples).to_numpy()) for calls in files]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:10])) + (", ..." if len(names) > 10 else "")


def _to_frame(files: list[Calls], order: Sequence[str] | None) -> Any:
    pd = require("pandas")
    values = np.concatenate([calls.checked_fields() for calls in files])
    if len(values) == 0:
        raise ValueError(f"{files[0].path} holds no tumour mutation, or none that passed FILTER.")
    rows, mutations = pd.factorize(np.concatenate([calls.mutations for calls in files]))
    columns, samples = pd.factorize(np.concatenate([calls.samples for calls in files]))
    repeated = np.flatnonzero(pd.Index(rows * len(samples) + columns).duplicated())
    if len(repeated):
        row = repeated[0]
        source = np.searchsorted(np.cumsum([len(calls.samples) for calls in files]), row, "right")
        raise ValueError(
            f"{files[source].path}: mutation {mutations[rows[row]]!r} has a duplicate row for "
            f"sample {samples[columns[row]]!r}. Keep one. If different samples share that name, "
            "pass a dict from sample names to paths."
        )
    _check_shared(rows, columns, samples)
    check_size(len(mutations), len(samples))
    if order is not None:
        columns, samples = pd.Index(order).get_indexer(samples)[columns], order
    table = np.full((len(mutations), len(FIELDS), len(samples)), np.nan)
    table[rows, :, columns] = values
    # Codes in the levels' own order keep the columns sorted, as pandas wants for lookups.
    codes = np.indices(table.shape[1:]).reshape(2, -1)
    return pd.DataFrame(
        table.reshape(len(mutations), -1),
        index=pd.Index(list(mutations), name="mutation_id"),
        columns=pd.MultiIndex([FIELDS, list(samples)], codes, names=["field", "sample"]),
        copy=False,
    )


def _check_shared(rows: np.ndarray, columns: np.ndarray, samples: np.ndarray) -> None:
    shared = np.bincount(rows)[rows] > 1
    alone = samples[np.bincount(columns, weights=shared) == 0]
    if len(samples) > 1 and len(alone):
        raise ValueError(
            f"Sample(s) {_listed(list(alone))} share no mutation with any other sample, as in "
            "a cohort of several patients. Choose one patient's samples with samples=[...]."
        )
