"""Simulated regression problems."""

from numbers import Integral, Real

import numpy as np
from scipy.special import ndtri
from sklearn.utils import Bunch, check_scalar

from skhamming._mcmc.runner import RandomState, draw_seed


def make_confounded_regression(
    *,
    n_samples: int = 100,
    n_features: int = 1200,
    noise_std: float = 0.1,
    random_state: RandomState = None,
) -> Bunch:
    """Simulate a response that two identical columns explain equally well.

    This is the experiment of Titsias and Yau's *The Hamming Ball Sampler*. Only one of the two
    columns is needed, so each has an inclusion probability of one half.

    Parameters
    ----------
    n_samples : int, default=100
        The number of rows.
    n_features : int, default=1200
        The number of columns, each drawn evenly from 0, 1 and 2.
    noise_std : float, default=0.1
        The standard deviation of the noise. The causal coefficient is one.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    Bunch
        ``data`` (n_samples, n_features), ``target`` (n_samples,), and ``causal``, the two
        columns: 10 and 610 at the default size.

    Examples
    --------
    >>> from skhamming.datasets import make_confounded_regression
    >>> make_confounded_regression(random_state=0).causal
    array([ 10, 610])
    """
    check_scalar(n_samples, "n_samples", Integral, min_val=2)
    check_scalar(n_features, "n_features", Integral, min_val=2)
    check_scalar(noise_std, "noise_std", Real, min_val=0)
    rng = np.random.default_rng(draw_seed(random_state))
    data = rng.integers(3, size=(n_samples, n_features)).astype(float)
    causal = min(10, n_features // 2 - 1) + np.array([0, n_features // 2])
    data[:, causal[1]] = data[:, causal[0]]
    target = data[:, causal[0]] + noise_std * rng.standard_normal(n_samples)
    return Bunch(data=data, target=target, causal=causal)


def make_genotypes(
    *,
    n_samples: int = 500,
    n_features: int = 1000,
    n_causal: int = 3,
    heritability: float = 0.3,
    linkage: float = 0.98,
    random_state: RandomState = None,
) -> Bunch:
    """Simulate linked genetic variants, and a trait that a few of them cause.

    Each allele is a threshold on a Gaussian autoregression along the chromosome. Allele
    frequencies lie between 0.05 and 0.5, and are shared by runs of about 20 variants.

    Parameters
    ----------
    n_samples : int, default=500
        The number of people.
    n_features : int, default=1000
        The number of variants.
    n_causal : int, default=3
        The number of causal variants. Each explains about the same share of the trait.
    heritability : float, default=0.3
        The share of the trait's variance that they explain together.
    linkage : float, default=0.98
        The autoregression's correlation between neighbours; zero gives independent variants.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    Bunch
        ``data`` (n_samples, n_features), allele counts as int8; ``target`` (n_samples,);
        ``causal``, the sorted causal columns; and ``coef`` (n_features,).

    Examples
    --------
    >>> from skhamming.datasets import make_genotypes
    >>> make_genotypes(random_state=0).data.shape
    (500, 1000)
    """
    check_scalar(n_samples, "n_samples", Integral, min_val=2)
    check_scalar(n_features, "n_features", Integral, min_val=1)
    check_scalar(n_causal, "n_causal", Integral, min_val=0, max_val=n_features)
    check_scalar(heritability, "heritability", Real, min_val=0, max_val=1)
    check_scalar(linkage, "linkage", Real, min_val=0, max_val=1)
    rng = np.random.default_rng(draw_seed(random_state))
    data = _linked_genotypes(n_samples, n_features, linkage, rng)
    causal = np.sort(rng.choice(n_features, n_causal, replace=False))
    spreads = data[:, causal].std(axis=0)
    coef = np.zeros(n_features)
    coef[causal] = rng.choice([-1, 1], n_causal) / np.where(spreads > 0, spreads, np.inf)
    coef *= np.sqrt(heritability) / (np.std(data[:, causal] @ coef[causal]) or 1)
    noise = np.sqrt(1 - heritability) * rng.standard_normal(n_samples)
    return Bunch(data=data, target=data[:, causal] @ coef[causal] + noise, causal=causal, coef=coef)


def _linked_genotypes(
    n_samples: int, n_features: int, linkage: float, rng: np.random.Generator
) -> np.ndarray:
    runs = np.cumsum(rng.random(n_features) < 0.05)
    thresholds = ndtri(rng.uniform(0.05, 0.5, runs[-1] + 1))[runs]
    variants = np.empty((n_features, n_samples), dtype=np.int8)
    latent = rng.standard_normal((2, n_samples))
    for variant, threshold in zip(variants, thresholds, strict=True):
        latent = linkage * latent + np.sqrt(1 - linkage**2) * rng.standard_normal(latent.shape)
        variant[:] = (latent < threshold).sum(axis=0)
    return np.ascontiguousarray(variants.T)
