"""Binary traits: a probit model, sampled exactly through Albert and Chib's latent response.

Given the latent response, the model is the Gaussian one with a noise variance of one. Rescaling
that response leaves its signs, the labels, as they are. So each round integrates its scale out,
as parameter expansion does, and what remains is the Gaussian model with unknown noise.
"""

from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.special import ndtri

from skhamming._kernels.regression.pools import ProbitChain
from skhamming._mcmc.sampler import Draw
from skhamming.regression._drop_one import DropOneSampler
from skhamming.regression._model import Model, Prior
from skhamming.regression._rows import RowDesign
from skhamming.regression._scales import Scales, g_prior


class ProbitModel(Model):
    """The design's response is `signs`, the labels as -1 and 1.

    Surveys of all features use the linear model of the labels, with g scaled by the information
    that a label keeps of its latent response. That is the probit model's score test.
    """

    design: RowDesign
    has_noise = False

    def __init__(self, design: RowDesign, prior: Prior, signs: np.ndarray) -> None:
        super().__init__(design, prior)
        _check_overlap(design.basis, signs)
        values, log_prior = g_prior(prior.g, len(signs))
        self.signs, share = signs, np.mean(signs > 0)
        self.baseline = float(ndtri(share))
        information = np.exp(-(self.baseline**2)) / (2 * np.pi * share * (1 - share))
        linear_shape = self.scales.shape
        self.survey_scales = Scales(information * values, log_prior, self.size_prior, linear_shape)
        self.scales = Scales(values, log_prior, self.size_prior, len(signs) / 2)


class ProbitSampler(DropOneSampler):
    """The state also has the coefficients: `scaled` of the chosen features, and `on_basis`."""

    chain_type = ProbitChain
    max_steps = 240
    steps_per_round = 40  # more cannot make up for a stale latent response

    def start(self) -> None:
        super().start()
        model: Any = self.problem.model
        self.scaled, self.on_basis = np.zeros(0), np.zeros(model.design.basis.shape[1])
        self.on_basis[0] = model.baseline * np.sqrt(len(model.signs))

    def run(self, chain: Any, kept: np.ndarray, sweeps: bool = True) -> list[Draw]:
        chain.coefficients = self.scaled, self.on_basis
        draws = super().run(chain, kept, sweeps)
        self.scaled, self.on_basis = chain.coefficients
        return draws


def _check_overlap(basis: np.ndarray, signs: np.ndarray) -> None:
    """Refuse covariates that separate the classes: their flat prior then leaves no posterior."""
    if basis.shape[1] == 1:
        return
    signed = signs[:, None] * basis * np.sqrt(len(signs))
    found = linprog(np.zeros(basis.shape[1]), -signed, -np.ones(len(signs)), bounds=(None, None))
    if found.success:
        raise ValueError(
            "The features in always_include separate the classes completely, so they leave "
            "nothing to explain. Remove the one that gives the label away."
        )
