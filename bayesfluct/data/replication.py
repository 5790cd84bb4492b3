"""What technical replicates show of the measurement error, kept when they are pooled."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Array
from .matrix import indicator

_LEAST_EXPECTED = 10.0  # reads; below that, a count's logarithm is far from normal


class Replication(NamedTuple):
    """All but `visits` have an entry for each *cell*: a species in a sample that was repeated."""

    visits: Array
    """(sample,): the number of replicates that its values pool."""
    sample: Array
    species: Array
    freedom: Array
    """The replicates that were used, less one."""
    scatter: Array
    """The variance of their log values."""
    counting: Array
    """The part of that variance which counting would explain, if the values are counts."""

    def take(self, samples: Array, species: Array) -> "Replication | None":
        """Those of a part of the table, if it has any. Both arguments say which to keep."""
        kept = samples[self.sample] & species[self.species]
        if not kept.any() and (self.visits[samples] == 1).all():
            return None
        return Replication(
            self.visits[samples],
            (samples.cumsum() - 1)[self.sample[kept]],
            (species.cumsum() - 1)[self.species[kept]],
            *(column[kept] for column in self[3:]),
        )


def measure_replication(
    values: sparse.csr_array, totals: Array, codes: Array, counts: bool, pooled: bool
) -> Replication | None:
    """From the rows (replicate, species) as read. Rows of one sample share one of the `codes`.

    `totals` are what each row is divided by. Unless `pooled`, a sample keeps only its first row.
    """
    sizes = np.bincount(codes)
    if sizes.max() < 2:
        return None
    rows = np.flatnonzero(sizes[codes] > 1)
    columns = np.unique(values[rows].indices)
    raw, total = values[rows][:, columns].toarray(), totals[rows, None]
    samples, owner = np.unique(codes[rows], return_inverse=True)
    sums, known = indicator(owner, len(samples)), ~np.isnan(raw)
    with np.errstate(divide="ignore", invalid="ignore"):
        expected = total * ((sums @ np.nan_to_num(raw)) / (sums @ (known * total)))[owner]
        used = known & (expected >= _LEAST_EXPECTED if counts else raw > 0)
        logs, number = np.where(used, np.log((raw + counts / 2) / total), 0), sums @ (used * 1.0)
        gaps = np.where(used, logs - ((sums @ logs) / number)[owner], 0)
        scatter = (sums @ gaps**2) / (number - 1)
        poisson = 1 / expected + 0.5 / expected**2  # the variance of log(count + ½)
        counting = (sums @ np.where(used, counts * poisson, 0)) / number
    # Rows that agree exactly are copies, and not measurements made twice.
    copied = ~(np.where(number > 1, scatter, 0) > 1e-20).any(axis=1)
    cells = np.nonzero((number > 1) & ~copied[:, None])
    visits = sizes.astype(float) if pooled else np.ones(len(sizes))
    visits[samples[copied]] = 1
    where = samples[cells[0]], columns[cells[1]].astype(np.int64)
    return Replication(visits, *where, number[cells] - 1, scatter[cells], counting[cells])
