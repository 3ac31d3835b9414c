"""The units' terms under the design weights, for schemes whose estimators are no plain weighted sums."""

import numpy as np

from occasio.methods.arrays import Floats, Ints, divide, locate
from occasio.methods.composite.cells import form_cells
from occasio.methods.panel import Observed, Panel
from occasio.methods.totals import UnitTerms


def design_terms(panel: Panel, observed: Observed) -> tuple[Floats, Floats]:
    """The weights after nonresponse, as units by occasions, and the residuals, by variables too."""
    weights, values = np.zeros(panel.size.shape), observed.values
    for t, occasion in enumerate(panel.occasions):
        weights[locate(occasion.key[occasion.sample.units], panel.key), t] = occasion.sample.weight
    seen, cells = ~np.isnan(values[:, :, 0]), form_cells(panel, observed)
    weights = divide(weights * seen, observed.response_rate)
    basis, residuals = weights * cells.informs_ratio, []
    for y in np.moveaxis(np.nan_to_num(values), -1, 0):
        ratio = divide(cells.total(basis * y), cells.total(basis * panel.size))
        residuals.append((y - ratio[cells.code] * panel.size) * seen)
    return weights, np.stack(residuals, axis=2)


def design_unit_terms(panel: Panel, observed: Observed, domains: Ints) -> UnitTerms:
    """A stand-in for the estimators' own terms, which shows as well as they would how few units matter."""
    weights, residuals = design_terms(panel, observed)
    terms, targets = np.zeros((len(weights), 2, residuals.shape[2])), panel.targets
    terms[:, -len(targets) :] = (np.sqrt(weights * np.maximum(weights - 1, 0))[:, :, None] * residuals)[
        :, targets
    ]
    domain = np.where(domains[:, -1] >= 0, domains[:, -1], domains[:, targets[0]])
    own = terms[domain >= 0].reshape(-1, 2 * residuals.shape[2])
    return UnitTerms(domain[domain >= 0], np.stack([own, 0 * own, 0 * own]))
