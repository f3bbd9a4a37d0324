# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#     notebook_metadata_filter: -jupytext.text_representation
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Start here: the whole method on one page
#
# **How does a base station learn the channel over a reflecting surface, when every user's carrier
# is slightly off?**
#
# This page runs the paper's method from end to end, in plain NumPy and Matplotlib. It needs nothing
# else, so you can paste it anywhere. The chapters then explain each step.
#
# Three users send to a base station, directly and over a *reconfigurable intelligent surface* (RIS):
# a panel of small elements, each of which reflects with a phase that we can set. To set them well, the
# base station needs *channel state information* (CSI): the *cascaded channel* from each user, over each element, to each antenna.
#
# <details><summary>Coming from MATLAB?</summary>
#
# | MATLAB | Here |
# |---|---|
# | `x(1)`, `x(1:L)`, `x(end)` | `x[0]`, `x[:L]`, `x[-1]`: indices start at 0, and a range leaves out its end |
# | `A * B`, `A .* B`, `x.^2` | `A @ B`, `A * B`, `x**2` |
# | `A'`, `A.'` | `A.conj().T`, `A.T` |
# | `A \ b` | `np.linalg.solve(A, b)` |
# | `1i`, `0:N-1`, `mod(a, b)` | `1j`, `np.arange(N)`, `a % b` |
# | `reshape` runs down the columns | `reshape` runs along the rows: the last index changes fastest |
# | `x(:)` as a column | `x[:, None]`; `None` adds an axis of length 1, which then expands |
#
# </details>

# %%
import matplotlib.pyplot as plt
import numpy as np

K, M, R, L = 3, 20, 64, 32  # users, antennas, RIS elements, channel taps
N, L_cp = K * L, L + 2  # samples in a block's body, and in its prefix
noise_power, kappa = 0.1, 10**0.4  # an SNR of 10 dB, and a Rician factor of 4 dB
rng = np.random.default_rng(1)


def gaussian(*shape: int) -> np.ndarray:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


# %% [markdown]
# ## The channel
#
# Each user reaches each antenna over $R+1$ *paths*: the direct one, and one for each element. A path
# has $L$ taps. The first is the line of sight, whose phase follows from the distance. The others are random, which makes it a *Rician* channel.

# %%
users = np.array([[200 + k, -200, 0] for k in range(K)])  # x, y, z in metres
antennas = np.array([[200 + 0.075 * (m - (M - 1) / 2), 200, 0] for m in range(M)])
elements = 0.075 * np.array([[0, r % 8 - 3.5, r // 8 - 3.5] for r in range(R)])

# g[user, antenna, path, tap]
g = gaussian(K, M, R + 1, L) / np.sqrt((1 + kappa) * (L - 1))
for k, m in np.ndindex(K, M):
    direct = np.linalg.norm(users[k] - antennas[m])
    inward = np.linalg.norm(elements - users[k], axis=1)
    outward = np.linalg.norm(elements - antennas[m], axis=1)
    wavelengths = np.append(direct, inward + outward) / 0.15
    g[k, m, :, 0] = np.sqrt(kappa / (1 + kappa)) * np.exp(-2j * np.pi * wavelengths)

# %% [markdown]
# ## The pilots
#
# The users send $R+1$ blocks of known samples, and the surface takes a new *pattern* of phases for
# each. Within a block the users join one after another, so the first of them, the *leader*, is alone for
# $L$ samples. Unlike the usual cyclic prefix, which copies the *end* of a block, the paper's copies its *start*. That is on purpose:
# it sends the leader's lone samples twice, and the two copies will show its CFO.

# %%
patterns = np.fft.fft(np.eye(R + 1))  # patterns[path, block]
sent = np.zeros((K, R + 1, L_cp + N), complex)  # sent[user, block, sample]
for k, b in np.ndindex(K, R + 1):
    chirp = np.exp(-1j * np.pi * (2 * k + 1) * np.arange(L) ** 2 / L)  # Zadoff-Chu
    wait = (k - b) % K  # 0 for the leader
    body = np.append(np.zeros(wait * L), np.tile(chirp, K - wait))
    sent[k, b] = np.append(body[:L_cp], body)

# %% [markdown]
# ## The link
#
# Each user has its own *carrier frequency offset* (CFO), counted in subcarrier spacings. It rotates
# the phase of all that the user sends. An antenna hears the sum of all users and paths, plus noise.

# %%
cfo = rng.uniform(-0.5, 0.5, K)
period = L_cp + N
time = np.arange((R + 1) * period) - L_cp
noise = np.sqrt(noise_power) * gaussian(M, len(time))

y = noise.copy()
for k, m in np.ndindex(K, M):
    arriving = np.zeros(len(time) + L, complex)
    for b in range(R + 1):
        echo = np.convolve(sent[k, b], patterns[:, b] @ g[k, m])
        arriving[b * period : b * period + len(echo)] += echo
    y[m] += arriving[: len(time)] * np.exp(2j * np.pi * cfo[k] * time / N)
y = y.reshape(M, R + 1, period)  # y[antenna, block, sample]

# %% [markdown]
# ## The CFOs
#
# One sample of the prefix and one of the body hear the same pilots, from the leader alone. Only its
# CFO makes them differ, so the angle between them measures it.

# %%
cfo_hat = np.zeros(K)
for k in range(K):
    early, late = y[:, k::K, L - 1], y[:, k::K, L_cp + L - 1]  # the blocks that k leads
    cfo_hat[k] = N / (2 * np.pi * L_cp) * np.angle(np.sum(early.conj() * late))
print("true     ", cfo.round(3), "\nestimated", cfo_hat.round(3))

# %% [markdown]
# ## The taps
#
# Given the CFOs, a block's $N$ samples are linear in its $N$ unknown taps. Solve each block by least
# squares, with a small *ridge* of ours that keeps the noise down. The ridge spares the first taps, which hold the strong line of sight. Then undo the patterns to separate the paths.


# %%
def estimate_channel(offsets: np.ndarray) -> np.ndarray:
    u, ridge = np.arange(N), np.full(N, noise_power * L / (R + 1))
    ridge[::L] = 0  # each user's first tap
    sums = np.zeros((K, M, R + 1, L), complex)  # sums[user, antenna, block, tap]
    for b in range(R + 1):
        X = np.zeros((N, N), complex)
        for k in range(K):
            rotation = np.exp(2j * np.pi * offsets[k] * (b * period + u) / N)
            for l in range(L):
                X[:, k * L + l] = rotation * sent[k, b, L_cp + u - l]
        normal = X.conj().T @ X + np.diag(ridge)
        taps = np.linalg.solve(normal, X.conj().T @ y[:, b, L_cp:].T)
        sums[:, :, b] = taps.reshape(K, L, M).transpose(0, 2, 1)
    return np.linalg.inv(patterns.T) @ sums


g_ignored, g_hat = estimate_channel(np.zeros(K)), estimate_channel(cfo_hat)

# %% mystnb={"image": {"alt": "Two plots of the true and the estimated taps. With the CFO ignored they are unrelated, and with it corrected they largely agree."}}
_, axes = plt.subplots(2, sharex=True, sharey=True, layout="constrained")
for ax, found, name in (axes[0], g_ignored, "ignored"), (axes[1], g_hat, "corrected"):
    error_db = 10 * np.log10(np.sum(abs(found - g) ** 2) / np.sum(abs(g) ** 2))
    ax.plot(g[0, 0, 1].real, "o-", color="grey", label="true")
    ax.plot(found[0, 0, 1].real, "x", label="estimated")
    ax.set(title=f"CFO {name}: the NMSE is {error_db:.0f} dB", ylabel="Real part")
ax.set_xlabel("Tap of the path from user 1, over element 1, to antenna 1")
ax.legend()
plt.show()

# %% [markdown]
# With the CFO ignored, the scattered taps are lost. Corrected, the estimate follows them. Each title gives the *normalized mean square error* (NMSE): the error's power over the channel's, across all paths.
#
# ## The phases
#
# For the data, each user gets every $K$-th subcarrier, and one setting of the surface must serve them all.
# Choosing it is called *passive beamforming*. The *projected gradient method* (PGM) climbs the achievable rate: it steps uphill, and then puts each coefficient
# back on the unit circle. We start from random phases, climb on the estimate, and check on the true channel.


# %%
def responses(channel: np.ndarray) -> np.ndarray:
    """A row for each antenna and subcarrier, and a column for each path."""
    spectrum = np.fft.fft(channel, N)
    return np.vstack([spectrum[n % K, :, :, n] for n in range(N)])


def objective(h: np.ndarray, phi: np.ndarray) -> float:
    return np.sum(np.log(1 + abs(h @ phi) ** 2 / noise_power))


h_true, h = responses(g), responses(g_hat)
phi = start = np.append(1, np.exp(2j * np.pi * rng.random(R)))
for iteration in range(4):
    bits = objective(h_true, phi) / np.log(2) / len(h)
    print(f"after {iteration} steps: {bits:.1f} bits on each subcarrier and antenna")
    z = h @ phi
    gradient = h.conj().T @ (z / (noise_power + abs(z) ** 2))
    gradient[0] = 0  # the direct path has no phase to set
    for step in 1000 / 2.0 ** np.arange(60):  # halve the step until it gains
        moved = np.exp(1j * np.angle(phi + step * gradient))
        gain = objective(h, moved) - objective(h, phi)
        if gain >= 1e-5 * np.sum(abs(moved - phi) ** 2):
            break
    phi = moved

# %% [markdown]
# That is the whole method. [Chapter 1](01_system_model.ipynb) builds the model with care,
# [chapter 4](04_proposed.ipynb) derives the estimator, and [chapter 7](07_results.ipynb) runs it thousands
# of times to test the paper's claims. [`paper.py`](../ris_lib/paper.py) has the same steps as functions, with both baselines and the bit errors.
