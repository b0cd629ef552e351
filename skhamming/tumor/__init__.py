"""Infer a tumour's clones from the read counts of its mutations."""

from skhamming.tumor._architectures import Architecture
from skhamming.tumor._deconvolver import TumorDeconvolver

__all__ = ["Architecture", "TumorDeconvolver"]
