"""The paper, read literally, with dense matrices. It takes only the tree from the engine."""

import numpy as np
import scipy.linalg


class Paper:
    def __init__(self, A, weight, tree, p=2, n_max=200, moments=1):
        self.W, self.s, self.tree = A.toarray(), weight, tree
        values, vectors = scipy.linalg.eigh(np.diag(self.W.sum(axis=1)) - self.W, np.diag(weight))
        self.free = vectors[:, :moments]
        rest, modes = values[moments : n_max + 1], vectors[:, moments : n_max + 1]
        power = np.prod([(rest - low) ** (p / moments) for low in values[:moments]], axis=0)
        self.G = modes / power @ modes.T

    def members(self, level):
        labels = self.tree.labels(level)
        return (labels == np.arange(labels.max() + 1)[:, None]).astype(float)

    def averages(self, level, f):
        integrals = self.members(level) * self.s
        return integrals @ f / integrals.sum(axis=1)

    def neighbors(self, level, threshold=1 / 8):
        cuts = self.members(level) @ self.W @ self.members(level).T
        np.fill_diagonal(cuts, 0)
        return (cuts > 0) & (cuts >= threshold * cuts.max(axis=1, keepdims=True))

    def parents(self, level):
        """Of the regions of `level` + 1."""
        return (self.members(level + 1) @ self.members(level).T).argmax(axis=1)

    def refine(self, level, beta, neighbors=None):
        """Predicted averages at `level` + 1, by the bordered system of section 2.3."""
        neighbors = self.neighbors(level) if neighbors is None else neighbors
        integrals, parents = self.members(level) * self.s, self.parents(level)
        predicted = np.empty(len(parents))
        for k in range(len(beta)):
            regions = [k, *np.flatnonzero(neighbors[k])]
            if (parents == k).sum() == 1:
                predicted[parents == k] = beta[k]
                continue
            rows, q = integrals[regions], self.free.shape[1]
            border = rows @ self.free
            system = np.block([[np.zeros((q, q)), border.T], [border, rows @ self.G @ rows.T]])
            if np.isnan(beta[regions]).any() or len(regions) < q:
                predicted[parents == k] = np.nan
                continue
            c = np.linalg.solve(system, np.r_[np.zeros(q), beta[regions] * rows.sum(axis=1)])
            interpolant = self.free @ c[:q] + self.G @ rows.T @ c[q:]
            predicted[parents == k] = self.averages(level + 1, interpolant)[parents == k]
        return predicted

    def scales(self, level):
        volumes = self.members(level + 1) @ self.s
        return volumes / np.sqrt(volumes.mean())

    def alpha(self, level, f, neighbors=None):
        """α at every region of `level` + 1."""
        predicted = self.refine(level, self.averages(level, f), neighbors)
        return self.scales(level) * (self.averages(level + 1, f) - predicted)

    def regress(self, y):
        """Section 4."""

        def estimated(level):
            integrals = self.members(level) * self.s * ~np.isnan(y)
            with np.errstate(invalid="ignore"):
                return integrals @ np.nan_to_num(y) / integrals.sum(axis=1)

        beta = estimated(0)
        for level in range(self.tree.depth):
            alpha = self.scales(level) * (
                estimated(level + 1) - self.refine(level, estimated(level))
            )
            parents = self.parents(level)
            for k in range(len(beta)):
                alpha[parents == k] -= alpha[parents == k].mean()
            beta = self.refine(level, beta) + np.nan_to_num(alpha) / self.scales(level)
        return beta[self.tree.labels(self.tree.depth)]
