"""Read sequencing results and meter exports from the files that people have."""

from skhamming.io._mutations import read_mutations

__all__ = ["read_mutations"]
