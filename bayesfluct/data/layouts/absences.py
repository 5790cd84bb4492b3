"""What it means when a long table does not list a species in a sample."""

import numpy as np
from scipy import sparse

from ..._arrays import Array
from ..._errors import InputError, listing, plural
from ..limits import require_within
from ..matrix import indicator
from ..options import Options


def _listing_zeros(zeros: Array, absent: Array, names: Array, source: str) -> Array:
    """Which communities write their zeros out, so that what they omit was not measured."""
    stray = (zeros <= absent / 20) | ((zeros <= 5) & (zeros <= absent / 5))
    written = (zeros > 0) & ((zeros >= absent) | ((zeros >= 10) & (zeros >= absent / 5)))
    # Among many that write zeros, one that has none may just have had none to write.
    lonely = written.sum() >= max(3, 2 / 3 * len(zeros))
    unclear = (absent > 0) & ~written & (~stray | lonely)
    if unclear.any():
        where = f" in {listing(names[unclear], 3)}" * (len(names) > 1)
        raise InputError(
            f"{source} lists {plural(int(zeros.sum()), 'zero')}, but also leaves a species out of "
            f"a sample {plural(int(absent[unclear].sum()), 'time')}{where}. If it was not found "
            "there, give --absent zero; if it was not looked for, --absent missing."
        )
    return written


def with_absences(
    values: sparse.csr_array,
    listed: sparse.csr_array,
    homes: Array,
    names: Array,
    source: str,
    options: Options,
) -> sparse.csr_array:
    """`values` with NaN where an absence is not a zero. `homes` index the communities' `names`."""
    member = (indicator(homes, len(names)) @ listed > 0).astype(float)
    rows = np.diff(listed.indptr)
    absent = np.bincount(homes, member.sum(axis=1)[homes] - rows)
    if not absent.any():
        return values
    missing = np.full(len(names), options.absent == "missing")
    if options.absent is None:
        # A zero in an otherwise empty sample only shows that the sample was taken.
        seen = (values != 0).sum(axis=1)
        zeros = np.bincount(homes, (rows - seen) * ((seen > 0) | (rows > 1)))
        missing = _listing_zeros(zeros, absent, names, source)
        for own, meaning in ((missing, "missing"), (~missing, "zero")):
            reason = "zeros elsewhere" if meaning == "missing" else "presences"
            reason += f" and only {plural(int(zeros[own].sum()), 'zero')}" * bool(
                meaning == "zero" and zeros[own].any()
            )
            if count := int(absent[own].sum()):
                where = f" in {listing(names[own & (absent > 0)], 3)}" * bool(absent[~own].any())
                options.notice(
                    f"The table lists {reason}{where}, so {plural(count, 'absence')} of a species "
                    f"from a sample counted as {meaning}. --absent zero or --absent missing "
                    "decides this."
                )
    require_within("dense", int(absent[missing].sum()), source)
    only = sparse.diags_array(missing.astype(float)) @ member
    gaps = only[homes] - only[homes].multiply(listed)
    gaps.eliminate_zeros()
    return values + gaps * np.nan
