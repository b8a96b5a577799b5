"""The covariance of a fit: from the information, and as a sandwich clustered by time."""

from dataclasses import replace

import numpy as np

from skcount.core.arrays import Floats, Ints, Mask, matvec
from skcount.core.blocks import Block
from skcount.core.fitting.joint import Elimination, eliminate, own_information
from skcount.core.fitting.result import Fit
from skcount.core.inference import FREE, UNUSED, Covariance, Estimates
from skcount.core.model import CellScores
from skcount.core.newton import invert_with_rank
from skcount.core.predictors.base import weighted_gram


class Curvature:
    """The information at a fit, factored. Sites are in the order of `theta`."""

    def __init__(self, fit: Fit, information: Floats, status: Ints) -> None:
        sharing, precision = fit.sharing, fit.precision
        self.fit, self.sharing, self.precision = fit, sharing, precision
        self._slopes = (
            fit.model.slopes(fit.common[None])[0, sharing.common],
            fit.model.slopes(fit.theta)[:, sharing.local],
        )
        self.shrunk = sharing.shrunk[sharing.own]
        self.common_status = np.where(
            (status == UNUSED).all(axis=0),
            UNUSED,
            np.where(status == UNUSED, 0, status).max(axis=0),
        )[sharing.common]
        self.own_status = status[:, sharing.own]
        self.block = own_information(information, sharing, precision)
        free = (self.own_status == FREE) | self.shrunk
        self.parts: Elimination = eliminate(information, sharing, self.block, free)
        self.common, n_dropped = invert_with_rank(self.parts.schur, self.common_status == FREE)
        # The trace of a pseudo-inverse times its matrix is the matrix's rank.
        rank = np.einsum("sij,sji->s", self.parts.inverse, self.block)
        self.deficient: Mask = (np.abs(rank - free.sum(axis=1)) > 0.5) | (n_dropped > 0)

    def take_step(self, gradient: Floats) -> Floats:
        """Move a fit whose sites share all or nothing by Newton's step, and return it by site."""
        fit = self.fit
        sound = ~(fit.troubles["unconverged"] | fit.troubles["runaway"])
        if self.sharing.own.any():
            common, step = 0, matvec(self.parts.inverse, gradient) * sound[:, None]
        else:
            common = self.common @ gradient.sum(axis=0) * sound.all()
            step = np.broadcast_to(common, gradient.shape)
        self.fit = replace(fit, theta=fit.theta + step, common=fit.common + common)
        return step

    def estimates(self, n_obs: float) -> Estimates:
        """Return the estimates with their model-based covariance, on the scale users see."""
        sharing, model, theta, common = (
            self.sharing,
            self.fit.model,
            self.fit.theta,
            self.fit.common,
        )
        shown = model.to_users(np.vstack([common, theta]))
        values = np.append(shown[0, sharing.common], shown[1:, sharing.local])
        loading = -self.parts.loading[:, ~self.shrunk] * self._slopes[1][..., None]
        loading = loading / np.where(self._slopes[0] > 1e-300, self._slopes[0], np.inf)
        status = np.append(self.common_status, self.own_status[:, ~self.shrunk])
        kinds = {"model": self._for_users(self.common, self.parts.inverse)}
        estimates = Estimates(values, status, kinds, loading, np.nan, n_obs)
        if not self.shrunk.any():
            return estimates
        # A shrunken effect uses the share of a degree of freedom that the data decide. Laplace's
        # approximation integrates it out, at the cost of its penalty and of the log determinant of
        # its information, relative to that of its normal law.
        precision = self.precision[self.shrunk]
        effects = (theta - common)[:, sharing.shrunk]
        shrinkage = precision * np.diagonal(self.parts.inverse, axis1=1, axis2=2)[:, self.shrunk]
        log_determinant = np.linalg.slogdet(self.block)[1] - np.log(precision).sum()
        return replace(
            estimates,
            n_effects=float(np.clip(1 - shrinkage, 0, 1).sum() * (1 - 1 / len(theta))),
            n_variances=len(precision),
            integration=-float((precision * effects**2).sum() + log_determinant.sum()) / 2,
        )

    def sandwich(self, blocks: list[Block], cells: list[CellScores]) -> Covariance:
        """Return the sandwich, given each block's Jacobian and scores.

        It is H⁻¹ M H⁻¹, where the meat M is the sum over clusters of the outer product of their
        scores. A cluster is a time, or a row if there are no times.
        """
        sharing, (inverse, loading, _) = self.sharing, self.parts
        n_common = loading.shape[2]
        n_clusters = max(0 if b.time is None else b.time.max(initial=0) + 1 for b in blocks)
        by_time, own_meat = np.zeros((n_common, n_clusters)), np.zeros_like(inverse)
        # Shrunken effects vary from one panel to the next as well.
        meat = np.tensordot(loading * self.precision[:, None], loading, axes=([0, 1], [0, 1]))
        for block, (jacobian, score, others) in zip(blocks, cells, strict=True):
            # A weight is a number of repeats: independent rows, or rows of one cluster.
            per_repeat = (
                1.0 if block.weight is None else 1 / np.sqrt(block.weight + (block.weight == 0))
            )
            # In these two cases the meat is a weighted Gram matrix, and no scores need be formed.
            if not others and not n_common:
                own_meat[block.sites] = weighted_gram(jacobian, (score * per_repeat) ** 2)
                continue
            if not others and block.time is None and not sharing.own.any():
                meat += weighted_gram(jacobian, (score * per_repeat) ** 2).sum(axis=0)
                continue
            scores = jacobian * score[:, None]
            if others:
                scores = np.concatenate([scores, np.stack(others, axis=1)], axis=1)
            own = scores[:, sharing.own]
            if sharing.local.any():
                own_meat[block.sites] = weighted_gram(
                    own, np.broadcast_to(per_repeat**2, score.shape)
                )
            # The common parts feel only what is left of a score once a site's own parts adjust.
            net_scores = scores if sharing.common.all() else scores[:, sharing.common]
            if sharing.own.any():
                net_scores = net_scores - loading[block.sites].mT @ own
            if block.time is None:
                meat += weighted_gram(net_scores, np.broadcast_to(per_repeat**2, score.shape)).sum(
                    axis=0
                )
            elif (block.time == block.time[:1]).all() and (np.diff(block.time[0]) > 0).all():
                by_time[:, block.time[0]] += net_scores.sum(axis=0)
            else:
                for place in range(n_common):
                    by_time[place] += np.bincount(
                        block.time.ravel(), net_scores[:, place].ravel(), minlength=n_clusters
                    )
        meat += by_time @ by_time.T
        return self._for_users(self.common @ meat @ self.common, inverse @ own_meat @ inverse)

    def _for_users(self, common: Floats, own: Floats) -> Covariance:
        slopes, site_slopes = self._slopes
        local = own[:, ~self.shrunk][:, :, ~self.shrunk]
        return Covariance(
            common * np.outer(slopes, slopes), local * site_slopes[:, None] * site_slopes[..., None]
        )
