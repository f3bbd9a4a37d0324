"""Operation counts and pilot overheads (the paper's section V)."""

from .. import checks


def _sizes(users: int, antennas: int, elements: int, taps: int) -> tuple[int, ...]:
    given = {"users": users, "antennas": antennas, "elements": elements, "taps": taps}
    return tuple(checks.whole(name, value) for name, value in given.items())


def paper_operations(users: int, antennas: int, elements: int, taps: int) -> dict[str, int]:
    """Return the paper's orders (20) to (22), with every constant set to 1 and N = KL.

    Parameters
    ----------
    users, antennas, elements, taps : int
        K, M, R and L.

    Returns
    -------
    Complex multiplications for "proposed", which is the paper's method, "ofdma" and "tdma".
    """
    K, M, R, L = _sizes(users, antennas, elements, taps)
    N = K * L
    shared = R**3 + N * M * R**2
    return {
        "proposed": shared + N**2 * M * R + N**3 * M,
        "ofdma": shared + N**2 * M * R,
        "tdma": shared + L * N * M * R,
    }


def multiplications(
    users: int, antennas: int, elements: int, taps: int
) -> dict[str, dict[str, int]]:
    """Count this library's complex multiplications for one frame.

    A division counts as one. Exponentials, tables that do not depend on the CFO, and the
    checks on the result are left out. An inverse is an LU factorization and N solves.

    Parameters
    ----------
    users, antennas, elements, taps : int
        K, M, R and L.

    Returns
    -------
    For each scheme of `paper_operations`, the count of each of its steps.
    """
    K, M, R, L = _sizes(users, antennas, elements, taps)
    N, B = K * L, R + 1

    def steps(pairs: int, matrices: int, row: int) -> dict[str, int]:
        return {
            "correlate": 3 * pairs * M,  # each pair's product and its two energies
            "matrices": matrices,
            "solve": B * M * N * (row + 1),  # for each tap, one row of the inverse and one phase
            "patterns": B * B * N * M,
        }

    return {
        "proposed": steps(B, K * (N**2 + (N**3 - N) // 3 + N**3), N),
        "ofdma": steps(B, 2 * N * L, K + L),
        "tdma": steps(K * B, (N + K) * N + N * L, L),
    }


def pilot_overhead(users: int, elements: int, taps: int) -> dict[str, int]:
    """Return the paper's count of pilot samples: KL, (K+2)L or 2KL in each of R + 1 blocks.

    It leaves out the prefixes. `Scheme.samples` gives the samples on air.

    Parameters
    ----------
    users, elements, taps : int
        K, R and L.

    Examples
    --------
    >>> pilot_overhead(users=3, elements=64, taps=32)
    {'proposed': 6240, 'ofdma': 10400, 'tdma': 12480}
    """
    K, _, R, L = _sizes(users, 1, elements, taps)
    return {
        "proposed": K * L * (R + 1),
        "ofdma": (K + 2) * L * (R + 1),
        "tdma": 2 * K * L * (R + 1),
    }
