"""Where an AC power flow starts: at the voltages that drive the least current round the grid.

A flat start drives hundreds of times a line's rating through a phase shifter, or through a transformer of
low impedance, and Newton's method may never recover. Loads and costs play no part here.
"""

import numpy as np

from ..protocols.arrays import Array
from .grid import Grid

# A voltage is drawn to the middle of its range as if by a line of this admittance, per unit: a weak one.
_TO_MIDDLE = 10.0


def calm_start(grid: Grid) -> tuple[Array, Array]:
    """The angle and the voltage of each bus, by least squares weighted with the branches' admittances."""
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.linalg import spsolve

    buses, lines = grid.buses, np.flatnonzero(grid.branches.is_live)
    weights, count = np.abs(grid.branches.series[lines]), len(lines)
    places = np.tile(np.arange(count), 2), grid.branches.ends[:, lines].ravel()
    across = csr_array((np.repeat([1.0, -1.0], count), places), (count, len(buses.numbers)))
    # No current flows where the logarithms of the complex voltages differ by that of the tap.
    pulls = across.T @ (weights * np.log(grid.branches.taps[lines]))
    laplacian = across.T @ diags_array(weights) @ across
    # Shifts pull equally at both ends, so a tie of any strength leaves an island's reference at 0.
    ties = 1.0 * (buses.is_reference | ~buses.is_live)
    angles = spsolve((laplacian + diags_array(ties)).tocsc(), pulls.imag)
    has_range = buses.is_live & (buses.lowest > 0) & np.isfinite(buses.highest)
    middle = np.log(np.where(has_range, (buses.lowest + buses.highest) / 2, 1.0))
    drawn = laplacian + diags_array(np.full(len(middle), _TO_MIDDLE))
    voltages = np.exp(spsolve(drawn.tocsc(), pulls.real + _TO_MIDDLE * middle))
    return angles * ~buses.is_reference, np.clip(voltages, buses.lowest, buses.highest)
