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
# # 4. The paper's joint CFO and channel estimation
#
# **Can the same $KL(R+1)$ samples give both the CFOs and the channels?**
#
# TDMA needs twice that, and OFDMA needs a separate stage for the CFOs. The paper's answer, in its
# section IV, is a *staircase* of pilots. It takes three steps: the correlation of one pair of samples in each block gives a CFO, least squares gives each block's taps, and undoing the patterns separates the paths.

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
users = 3
antennas = 20
elements = 64
taps = 32
snr_db = 10
kappa_db = 4
trials = 30
seed = 1

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import warnings

import numpy as np

try:
    import ris_book as book
    import ris_lib as ris
    from ris_lib import paper
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

names = "users antennas elements taps snr_db kappa_db trials seed"
p = book.read_parameters(globals(), names, defaults={"trials": 30})
s, rng = p.scenario, np.random.default_rng(p.seed)
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers
L_cp = s.prefix_length
L_s = N + L_cp

# %% [markdown]
# ## The staircase
#
# To measure a user's CFO we need two samples that hear this user alone. To find the channels, we need
# everyone to send. The staircase does both. Cut a block into $K$ slots of $L$ samples. One user, the
# *leader*, starts in the first slot, and one more user joins in each later slot.
#
# Unlike the cyclic prefix of chapter 1, the paper's prefix copies the *first* $L+2$ samples of the block. That repeats the leader's slot,
# but the convolution is [no longer circular](appendix.ipynb#the-prefix-problem).

# %% jupyter={"source_hidden": true} tags=["hide-input"]
printed = ris.get_scheme("printed")
(frame,) = printed.frames(s)
fig, ax = book.figure(height=2.6)
book.diagrams.timeline(ax, frame, 0)
book.show(
    fig,
    "Fig. 4 of the paper, our redrawing. Block 0, which user 1 leads.",
    "A staircase in which users 1, 2 and 3 start one slot apart, with one pair of samples marked on user 1.",
    finding="The last two samples of the prefix copy the start of the second slot.",
)

# %% [markdown]
# Once a user has joined, it repeats its own [Zadoff-Chu sequence](03_tdma.ipynb#the-frame) to the end
# of the block. Call that run $\boldsymbol z_{k,b}$. The lead passes to the next user in each block, so
# the number of zeros before the run is
#
# $$
# \begin{aligned}
# n_{k,b} &= L\,\big((k-1-b) \bmod K\big) , \cr
# \boldsymbol x_{k,b} &= \big[\,\boldsymbol 0_{1\times n_{k,b}},\ \boldsymbol z_{k,b}^\mathsf{T}\,\big]^\mathsf{T} .
# \end{aligned} \tag{10}
# $$
#
# In the code, the paper's method is called `printed`, and the figures call it "Jeong et al."

# %%
x = np.zeros((K, R + 1, N), complex)  # x[user, block, sample]
for k in range(K):  # k counts from 0 in code
    for b in range(R + 1):
        first_slot = (k - b) % K
        run = np.tile(paper.pilot_sequence(k, L), K - first_slot)
        x[k, b, first_slot * L :] = run
book.check("Eq. (10) and paper.py's pilots", x, paper.staircase_pilots(K, R, L))

sent = paper.add_prefix(x, L_cp, copied_from="start")

# %% [markdown]
# ## The CFO from one pair of samples
#
# The channel remembers $L$ samples. So sample $u_1 = L-1$ depends on the first slot and on nothing
# else, and it hears only the leader $k$. With $\tilde y$ the leader's pilots after its channel, as in
# [eq. (1)](01_system_model.ipynb#the-received-samples),
#
# $$
# \begin{aligned}
# y_{m,b}(u_1) = {}& e^{j2\pi\epsilon_k(bL_\text{s}+u_1)/N} \cr & \times \tilde y_{k,m,b}(u_1) \cr & + v_{m,b}(u_1) .
# \end{aligned} \tag{11}
# $$
#
# The prefix holds a copy of that slot. So the same $\tilde y$ was also received $L_\text{CP}$ samples
# earlier, at $u_2 = u_1 - L_\text{CP}$. These are the two joined dots in the figure:
#
# $$
# \begin{aligned}
# y_{m,b}(u_2) = {}& e^{j2\pi\epsilon_k(bL_\text{s}+u_2)/N} \cr & \times \tilde y_{k,m,b}(u_1) \cr & + v_{m,b}(u_2) .
# \end{aligned} \tag{12}
# $$
#
# From here on it is TDMA's estimator. In the product of the two, the unknown channel leaves only a
# positive number. The term $\nu$ collects everything that involves noise, and has mean zero:
#
# $$
# \begin{aligned}
# c_{k,m,b} = {}& y^*_{m,b}(u_2)\,y_{m,b}(u_1) \cr = {}& e^{j2\pi\epsilon_k L_\text{CP}/N} \cr & \times \lvert\tilde y_{k,m,b}(u_1)\rvert^2 + \nu_{k,m,b} .
# \end{aligned} \tag{13}
# $$
#
# Add these up over the antennas and the blocks that user $k$ leads, and take the angle:
#
# $$
# \hat\epsilon_k = \frac{N}{2\pi L_\text{CP}}\,\angle\sum_{m,\ b \text{ led by } k} c_{k,m,b} . \tag{14}
# $$
#
# The paper prints $L$ in place of $L_\text{CP}$, which is [a misprint](appendix.ipynb#the-lag).

# %%
Phi = paper.dft_patterns(R)
g = paper.draw_channel(rng, K, M, R, L, s.kappa_db)
cfo = rng.uniform(-0.45, 0.45, K)
y = paper.receive(rng, sent, L_cp, Phi, g, cfo, s.noise_power)
early, late = L - 1, L_cp + L - 1  # where u₂ and u₁ lie in that array


def estimate_cfo(user: int) -> float:
    total = 0
    for b in range(user, R + 1, K):  # the blocks that this user leads
        for m in range(M):
            total += np.conj(y[m, b, early]) * y[m, b, late]  # (13)
    return N / (2 * np.pi * L_cp) * np.angle(total)  # (14)


cfo_hat = np.array([estimate_cfo(k) for k in range(K)])
print("true     ", cfo.round(4), "\nestimated", cfo_hat.round(4))

# %% [markdown]
# ## The channel by least squares
#
# With the CFOs known, a block's samples are linear in the unknown taps. Stack the $K$ users' channels
# $\bar{\boldsymbol g}_{k,m,b}$ into one vector of $N$ taps, and the $N$ samples of the body into another:
#
# $$
# \boldsymbol y_{m,b} = \boldsymbol{\mathcal X}_{b}\,\bar{\boldsymbol g}_{m,b} + \boldsymbol v_{m,b} . \tag{15}
# $$
#
# The column of user $k$ and tap $l$ is what that tap alone would deliver: the user's pilots, delayed by
# $l$ and rotated by its CFO. Its row $u$ holds $e^{j2\pi\epsilon_k(bL_\text{s}+u)/N}x_{k,b}(u-l)$, where
# a negative time lies in the prefix.


# %%
def matrix(b: int, offsets: np.ndarray) -> np.ndarray:
    X = np.zeros((N, N), complex)
    u = np.arange(N)
    for k in range(K):
        rotation = np.exp(2j * np.pi * offsets[k] * (b * L_s + u) / N)
        for l in range(L):
            X[:, k * L + l] = rotation * sent[k, b, L_cp + u - l]
    return X


# %% [markdown]
# There are as many samples as unknowns. The paper builds the matrix from the estimated CFOs, and
# inverts it:
#
# $$
# \hat{\bar{\boldsymbol g}}_{m,b} = \hat{\boldsymbol{\mathcal X}}_{b}^{-1}\,\boldsymbol y_{m,b} . \tag{16}
# $$
#
# But the last user's late taps reach only a few samples, and a plain inverse would blow up their
# noise. So we minimize the squared error *plus* $\zeta$ times the squared taps. The small number $\zeta$ is called
# a *ridge*, and is our addition. It pulls a tap that the samples barely show towards zero:
#
# $$
# \hat{\bar{\boldsymbol g}}_{m,b} = \big(\hat{\boldsymbol{\mathcal X}}_b^\mathsf{H}\hat{\boldsymbol{\mathcal X}}_b + \zeta\boldsymbol I\big)^{-1}\hat{\boldsymbol{\mathcal X}}_b^\mathsf{H}\,\boldsymbol y_{m,b} .
# $$
#
# A block's channel is the sum of $R+1$ paths, so its $L$ taps have the mean power $(R+1)/L$. The best single
# ridge is the noise power over that, $\zeta = \sigma^2 L/(R+1)$, as the homework shows. With it, the solve is the
# *linear minimum mean square error* (LMMSE) estimate for taps of equal power.
#
# The paper's (17) averages several such solves, which [gains nothing](appendix.ipynb#averaging-over-slots).
# Placing a user's blocks side by side gives its channel times the patterns, plus an error $\bar{\boldsymbol V}$:
#
# $$
# \hat{\bar{\boldsymbol G}}_{k,m} = \boldsymbol G_{k,m}\boldsymbol\Phi + \bar{\boldsymbol V}_{k,m} . \tag{18}
# $$
#
# The last step undoes the patterns, as for every scheme:
#
# $$
# \hat{\boldsymbol G}_{k,m} = \hat{\bar{\boldsymbol G}}_{k,m}\boldsymbol\Phi^{-1} . \tag{19}
# $$

# %%
ridge = max(s.noise_power / (R + 1), 1e-12) * L
G_bar = np.zeros((L, R + 1), complex)  # user 1 at antenna 1
for b in range(R + 1):
    X = matrix(b, cfo_hat)
    normal = X.conj().T @ X + ridge * np.eye(N)
    all_taps = np.linalg.solve(normal, X.conj().T @ y[0, b, L_cp:])
    G_bar[:, b] = all_taps[:L]  # (18)
G_hat = G_bar @ np.linalg.inv(Phi)  # (19)

g_hat = paper.staircase_channel(y, sent, Phi, cfo_hat, L, s.noise_power)
book.check("These CFOs and paper.py's", cfo_hat, paper.staircase_cfo(y, K, L))
book.check("This channel and paper.py's", G_hat, g_hat[0, 0].T, within=1e-3)

# %% [markdown]
# ## What it recovers
#
# Here is one of those paths beside its estimate, and beside what the same solve gives if it ignores the CFOs.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
ignored = paper.staircase_channel(y, sent, Phi, np.zeros(K), L, s.noise_power)
fig, axes = book.figure(1, 2, 2.9, sharey=True)
for ax, found, title in zip(
    axes, (ignored, g_hat), ("CFO ignored", "CFO corrected"), strict=True
):
    nmse = np.mean(np.sum(abs(found - g) ** 2, (2, 3)) / np.sum(abs(g) ** 2, (2, 3)))
    ax.plot(g[0, 0, 1].real, "o-", color="#999999", lw=1, label="true")
    ax.plot(found[0, 0, 1].real, "x", ls="", color="C0", label="estimated")
    title += f": NMSE {book.db(nmse):.0f} dB".replace("-", "−")
    ax.set(xlabel="Tap l", ylabel="Real part", title=title)
    ax.label_outer()
book.show(
    fig,
    "Plot 4.1. The taps from user 1 over element 1 to antenna 1. The NMSE is that of all paths.",
    "On the left the estimated taps are unrelated to the true ones. On the right they follow them.",
    finding="With the CFO corrected, the estimate follows the scattered taps.",
)

# %% [markdown]
# ## How good it is
#
# `ris.simulate` repeats this for many channels and CFOs. We add TDMA, and the method with the true CFOs.

# %%
sweep = {"snr_db": p.snrs(0, 10, 20, 30)}
compared = ris.simulate(s, ["printed", "tdma"], sweep, p.trials, p.seed, progress=False)
known = ris.simulate(
    s, "printed", sweep, p.trials, p.seed, known_cfo=True, progress=False
)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, (left, right) = book.figure(1, 2, 3.2)
book.curves(left, compared, "cfo_mse", "snr_db")
book.curves(right, compared, "cir_nmse", "snr_db")
look = {"label": "Jeong et al., CFOs known", "linestyle": ":", "marker": ""}
book.curves(right, known, "cir_nmse", "snr_db", look=look)
book.show(
    fig,
    "Plot 4.2. Mean errors, with their 95% intervals.",
    "On the left two parallel falling lines. On the right TDMA keeps falling, while the paper's method flattens.",
    p.trials,
    finding="The CFO error keeps falling with the SNR. The channel error is about −10 dB at an SNR of 10 dB, and then reaches an error floor.",
)

# %% [markdown]
# At an SNR of 10 dB, the method is about 7 dB behind TDMA, on half the pilots. Knowing the CFOs would
# gain about 2 dB of that. The rest lies in the solve. The last user sends only at the end of a block, so
# most of its echo arrives after the $N$ samples that (15) looks at. More SNR hardly brings those taps back.
#
# That echo is not gone. It lies in the next block's prefix, and
# [chapter 9](09_anchored.ipynb#joint-least-squares) uses it, by joint least squares over the frame.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("frames", p)

# %% [markdown]
# ## What we learned
#
# - The staircase gives each user a pair of samples free of interference, at no cost in pilots.
# - An LMMSE solve with the estimated CFOs then recovers the cascaded channel, less accurately than TDMA does.
#
# In [`paper.py`](../ris_lib/paper.py), this is section IV.
#
# ## Exercises
#
# **1.** With a single user, the lag $L_\text{CP}$ exceeds $N$. What happens to a CFO of 0.49?
#
# <details><summary>Solution</summary>
#
# The range of (14) is $\pm N/(2L_\text{CP})$, which is now $\pm 32/68$, or $\pm0.47$. The estimate wraps,
# and is off by $32/34$. The library warns of it.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    alone = ris.Scenario(users=1, snr_db=np.inf, cfo=[0.49])
    with warnings.catch_warnings(record=True) as caught:
        result = ris.simulate(alone, "printed", trials=1)
    print(caught[0].message)
    error = np.sqrt(result["cfo_mse"].sel(stat="mean").item())
    book.check("The error and 32/34", error, 32 / 34)

# %% [markdown]
# **2. Homework: choose the ridge.** One tap $g$, of mean power $P_\text{tap}$, reaches one sample
# with the gain $\psi$.
#
# 1. Show that the solve with a ridge $\zeta$ leaves the error
#    $(\zeta^2 P_\text{tap} + \psi^2\sigma^2)/(\psi^2+\zeta)^2$.
# 2. Find the $\zeta$ that minimizes it. Does it depend on $\psi$?
# 3. `noise_mismatch_db` scales the ridge of `printed`. Simulate ridges from a thousandth to a thousand
#    times the best. Which mistake is worse?
#
# <details><summary>Solution</summary>
#
# The sample is $y = \psi g + v$ and the estimate is $\psi y/(\psi^2+\zeta)$. Its
# error is $(-\zeta g + \psi v)/(\psi^2+\zeta)$. Signal and noise are independent, so their powers add.
#
# The derivative by $\zeta$ is proportional to $\zeta P_\text{tap} - \sigma^2$. So the best ridge is
# $\sigma^2/P_\text{tap}$ for every $\psi$, which is the one that this chapter used.
#
# The simulation has its minimum there. Too small a ridge lets the noise of the weak taps through.
# Too large a ridge shrinks all taps, but then the error can never exceed that of guessing zero.
# So a ridge that is far too small is the worse mistake.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    mismatches = [-30, -20, -10, 0, 10, 20, 30]
    sweep = {"noise_mismatch_db": mismatches}
    ridges = ris.simulate(ris.Scenario(), "printed", sweep, 10, p.seed, progress=False)
    errors_db = book.db(ridges["cir_nmse"].sel(scheme="printed", stat="median"))
    book.table(
        ["Ridge over the best (dB)", *mismatches],
        [("Median NMSE (dB)", *errors_db)],
        "Always at the paper's parameters",
    )
    assert errors_db.argmin() == 3 and errors_db[0] > errors_db[-1]

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
level = book.db(compared["cir_nmse"].sel(snr_db=10, stat="mean"))
with_known = book.db(known["cir_nmse"].sel(snr_db=10, stat="mean"))
book.quoted(
    {
        "about −10 dB": level[0],
        "about 7 dB behind": level[0] - level[1],
        "about 2 dB of that": level[0] - with_known,
    }
)
