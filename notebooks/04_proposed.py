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
# That is the least that any estimator could ask for: one sample at each antenna for each unknown tap. TDMA needs twice as many, and OFDMA needs a separate stage for the CFOs.
# As in the paper, this count leaves out the prefixes. The method will draw on those too, and [chapter 5](05_complexity.ipynb#pilot-overhead) counts them.
#
# The difficulty is that the two tasks want opposite things. To measure a user's CFO, we must hear that user *alone*. To waste no samples, we must hear the users *together*.
# The paper's answer, in its section IV, is to let them start one after another. The first is briefly alone, which gives its CFO, and the whole block then gives the channels by least squares.
#
# We work a tiny case by hand, and then derive each step at the paper's sizes. Twice the printed equations need a repair, and you will see each fail first. [The last section](#the-method-in-six-steps) lists the whole method.
#
# From [chapter 1](01_system_model.ipynb) we need the model. $K$ users send to $M$ antennas, each over $R+1$ paths of $L$ taps. In block $b$ the RIS holds the pattern $\phi_{r,b}$, so an antenna sees only the sum of a user's paths,
# $\bar g_{k,m,b}(l) = \sum_r g_{k,m,r}(l)\,\phi_{r,b}$. A block has a body of $N=KL$ samples, and a CFO of $\epsilon_k$ multiplies the sample at time $t$ by $e^{j2\pi\epsilon_k t/N}$.
# The paper's sizes are $K=3$, $M=20$, $R=64$ and $L=32$. A path's first tap is its line of sight, and has $\kappa$ times the power of its other, scattered taps, with κ = 4 dB.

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

# %% [markdown]
# ## A case to work by hand
#
# Take two users with two taps each, one antenna, one block and no noise. The body has $N=4$ samples, in two *slots* of two. User 1 sends its sequence $(1,-j)$ in both slots.
# User 2 waits for one slot, and then sends its own, $(1,j)$. In front of the body goes a prefix of two samples, which copies the *first* slot.
#
# | Time $u$ | −2 | −1 | 0 | 1 | 2 | 3 |
# |---|---|---|---|---|---|---|
# | User 1 | $1$ | $-j$ | $1$ | $-j$ | $1$ | $-j$ |
# | User 2 | $0$ | $0$ | $0$ | $0$ | $1$ | $j$ |
#
# Say that user 1's taps are $(2,1)$, and user 2's are $(1,-1)$. The receiver knows the table, but not these four numbers.
#
# **The CFO.** With two taps, the sample at time $u$ hears what was sent at $u$ and at $u-1$. At $u=-1$, that is user 1 alone, and gives $2\cdot(-j) + 1\cdot 1 = 1-2j$. At $u=1$ it is exactly the same.
# So these two samples are a *pair*: only user 1's CFO can make them differ. With $\epsilon_1=0.5$, the rotation is $e^{j\pi u/4}$:
#
# $$
# \begin{aligned}
# y(-1) &= e^{-j\pi/4}\,(1-2j) , \cr
# y(1) &= e^{+j\pi/4}\,(1-2j) , \cr
# y^*(-1)\,y(1) &= 5\,e^{j\pi/2} .
# \end{aligned}
# $$
#
# The channel has shrunk to the positive number 5. The angle is $2\pi\epsilon_1\cdot 2/N$, since the samples lie two apart, and $\pi/2$ gives back $\epsilon_1=0.5$.
# User 2 is never alone in this block. In the next one the two swap their parts, which gives $\epsilon_2$.
#
# **The taps.** Leave out the CFOs for a moment. Each sample of the body is a known combination of the four taps:
#
# $$
# \begin{bmatrix} y(0) \cr y(1) \cr y(2) \cr y(3) \end{bmatrix} =
# \begin{bmatrix} 1 & -j & 0 & 0 \cr -j & 1 & 0 & 0 \cr 1 & -j & 1 & 0 \cr -j & 1 & j & 1 \end{bmatrix}
# \begin{bmatrix} \bar g_1(0) \cr \bar g_1(1) \cr \bar g_2(0) \cr \bar g_2(1) \end{bmatrix}
# $$
#
# The first column is user 1's row of the table, from $u=0$ on. The second is the same row delayed by one sample, so its top entry comes from the prefix. The last two columns are user 2's.
#
# Our taps give $y = (2-j,\ 1-2j,\ 3-j,\ -j)$. Now work backwards, slot by slot:
#
# 1. The first slot holds only user 1. Adding $j\,y(0)$ to $y(1)$ leaves $2\bar g_1(1) = 2$. So $\bar g_1(1)=1$, and then $\bar g_1(0)=2$.
# 2. User 1 adds the same to both slots, so subtract the first from the second: $y(2)-y(0) = \bar g_2(0) = 1$.
# 3. Likewise, $y(3)-y(1) = j\,\bar g_2(0) + \bar g_2(1) = -1+j$. With the tap that we have just found, $\bar g_2(1) = -1$.
#
# The body's four samples have given four taps, and one more from the prefix has given a CFO. With CFOs, row $u$ of each user's columns is multiplied by that user's rotation at time $u$. We have measured those, so the matrix is still known.

# %%
X_small = np.array([[1, -1j, 0, 0], [-1j, 1, 0, 0], [1, -1j, 1, 0], [-1j, 1, 1j, 1]])
y_small = np.array([2 - 1j, 1 - 2j, 3 - 1j, -1j])
book.check("The taps by hand", np.linalg.solve(X_small, y_small), [2, 1, 1, -1])

sent_small = paper.add_prefix(paper.staircase_pilots(2, 1, 2), 2, copied_from="start")
from_file = paper.block_matrix(sent_small, prefix=2, block=0, cfo=[0, 0], taps=2)
book.check("This matrix and paper.py's", X_small, from_file)

# %% [markdown]
# Note that step 3 needed the result of step 2. With two taps that is harmless. With 32, it will be the method's weak point.
#
# ## The staircase
#
# In general, a body has $K$ slots of $L$ samples, half as long as TDMA's. One user, the *leader*, starts in the first slot, and one more user joins in each later slot. We call this shape a *staircase*.
# Every user needs its CFO measured, so the lead passes on from block to block, and comes round after $K$ blocks.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
frame = ris.get_scheme("printed").frame(s)
drawn = min(K, 6)
fig, axes = book.figure(drawn, 1, 0.8 + 1.4 * drawn, sharex=True, squeeze=False)
for b, ax in enumerate(axes.flat):
    book.drawings.timeline(ax, frame, b)
    ax.set_title(f"Block {b}: user {b + 1} leads")
    ax.label_outer()
book.show(
    fig,
    "Fig. 4 of the paper, our redrawing. The first blocks, one after the other. The paper shows only block 0.",
    "Three staircases. In each, the users start one slot apart, and a pair of samples is marked on the leader, who is user 1, then 2, then 3.",
    finding="Block 3 is like block 0 again.",
)

# %% [markdown]
# Once it has joined, user $k$ repeats one sequence of $L$ samples to the end of the block. That is its [Zadoff-Chu sequence](03_tdma.ipynb#the-frame),
#
# $$
# z_k(n) = e^{-j\pi q_k n(n + (L \bmod 2))/L} ,
# $$
#
# whose root $q_k$ is the $k$-th positive integer that shares no factor with $L$: here 1, 3 and 5. Call the run of periods $\boldsymbol z_{k,b}$. Before it stand $n_{k,b}$ zeros, and the leader is the user with none:
#
# $$
# \begin{aligned}
# n_{k,b} &= L\,\big((k-1-b) \bmod K\big) , \cr
# \boldsymbol x_{k,b} &= \big[\,\boldsymbol 0_{1\times n_{k,b}},\ \boldsymbol z_{k,b}^\mathsf{T}\,\big]^\mathsf{T} .
# \end{aligned} \tag{10}
# $$
#
# Users count from 1 in the equations, and blocks from 0. In the code, both count from 0.

# %%
x = np.zeros((K, R + 1, N), complex)  # x[user, block, sample]
for k in range(K):
    for b in range(R + 1):
        first_slot = (k - b) % K
        run = np.tile(paper.pilot_sequence(k, L), K - first_slot)
        x[k, b, first_slot * L :] = run
book.check("Eq. (10) and paper.py's pilots", x, paper.staircase_pilots(K, R, L))

# %% [markdown]
# ## Two kinds of prefix
#
# Each body gets a prefix of $L_\text{CP} = L+2$ samples, so a block starts every $L_\text{s} = N + L_\text{CP}$ samples.
# The cyclic prefix of ordinary OFDM, and of chapter 1, copies the *end* of the body. The paper defines another, which copies the *start*:
#
# $$
# x_{k,b}(u) = x_{k,b}(u + L_\text{CP}) \quad\text{for } u < 0 .
# $$
#
# That is the whole first slot, and two samples of the second. So the second user is heard briefly at the end of the prefix.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.show(
    book.drawings.prefixes(frame),
    "Plot 4.1. Block 0 behind each kind of prefix.",
    "Two timelines of the staircase. In the upper one the prefix repeats the first slot and holds user 1 almost alone. In the lower one it repeats the last slot, with all three users.",
    finding="Only the paper's prefix repeats the slot in which the leader is alone.",
)

# %% [markdown]
# **Why the paper needs this one.** A CFO is measured on two copies of something that one user sent alone. The only such thing is the first slot, and the prefix is its second copy.
# The usual prefix also makes pairs of equal samples, but from the last slot. All users send there, so their CFOs would be mixed.
#
# We can test it. Without CFOs and noise, is the last sample of the first slot equal to the one $L_\text{CP}$ earlier?

# %%
L_cp = L + 2
L_s = N + L_cp
Phi = paper.dft_patterns(R)
g = paper.draw_channel(rng, K, M, R, L, s.kappa_db)  # g[user, antenna, path, tap]

for source in ("start", "end"):
    tried = paper.add_prefix(x, L_cp, copied_from=source)
    y = paper.receive(rng, tried, L_cp, Phi, g, np.zeros(K), noise_power=0)
    is_pair = np.isclose(y[0, 0, L - 1], y[0, 0, L_cp + L - 1])
    print(f"A copy of the {source}: the two are {'equal' if is_pair else 'different'}")

# %% [markdown]
# **What it costs.** A user's signal goes on arriving for $L-1$ samples after it was sent, which we call its *echo*. The echo of the last slot falls partly behind the body, where the receiver does not look.
# The usual prefix makes up for that exactly: its own echo brings the same samples into the start of the body. That is what makes the convolution circular.
#
# The paper's prefix does not, so those samples are lost, and the circular [eq. (1)](01_system_model.ipynb#the-received-samples) holds only from $u=L-1$ on. The user who joins last suffers most, since it sends only in the last slot.
# Its tap $l$ delivers $L$ samples, and only $L-l$ of them lie in the body. So half of its scattered energy arrives too late, which is 14% of its total.
#
# If you code eq. (1) as it stands, and add the early sample that we need next, you get the [circular model](appendix.ipynb#three-other-forms-of-the-method). It loses nothing, but no transmitter can send it.
#
# ## The CFO from one pair of samples
#
# The channel remembers $L$ samples. So sample $u_1 = L-1$ depends on the first slot and on nothing else, and hears only the leader $k$. Write $\tilde y$ for the leader's pilots after its channel:
#
# $$
# \tilde y_{k,m,b}(u) = \sum_{l=0}^{L-1} x_{k,b}(u-l)\,\bar g_{k,m,b}(l) .
# $$
#
# Time 0 is the first sample of block 0's body, so sample $u$ of block $b$ arrives at the time $bL_\text{s}+u$. With the CFO and the noise $v$,
#
# $$
# y_{m,b}(u_1) = e^{j2\pi\epsilon_k(bL_\text{s}+u_1)/N}\,\tilde y_{k,m,b}(u_1) + v_{m,b}(u_1) . \tag{11}
# $$
#
# The first $L$ samples of the prefix are a copy of that slot. So the same $\tilde y$ was also received $L_\text{CP}$ samples earlier, at $u_2 = u_1 - L_\text{CP}$. These are the two joined dots in the figures:
#
# $$
# y_{m,b}(u_2) = e^{j2\pi\epsilon_k(bL_\text{s}+u_2)/N}\,\tilde y_{k,m,b}(u_1) + v_{m,b}(u_2) . \tag{12}
# $$
#
# There is just this one pair in a block. A sample before $u_2$ still holds the previous block's echo, and a sample after it hears the second user. So the timing must be right to the sample: the prefix's two spare samples, which the paper means as a margin, give none here. We take the timing as exact, up to [a later section](#timing-offsets).
# The explorer shows who is heard when.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("frames", p)

# %% [markdown]
# Multiply the late sample by the conjugate of the early one. The phase of $\tilde y$ cancels, and so does the time $bL_\text{s}$. Only the rotation over the *lag* $u_1-u_2 = L_\text{CP}$ is left.
# The term $\nu$ collects everything that involves noise:
#
# $$
# c_{k,m,b} = y^*_{m,b}(u_2)\,y_{m,b}(u_1) = e^{j2\pi\epsilon_k L_\text{CP}/N}\,\lvert\tilde y_{k,m,b}(u_1)\rvert^2 + \nu_{k,m,b} . \tag{13}
# $$
#
# The angle is the same at every antenna, and in every block that user $k$ leads. So we can add all those products, and the noise averages out. The angle of the sum gives the CFO:
#
# $$
# \hat\epsilon_k = \frac{N}{2\pi L_\text{CP}}\,\angle\sum_{m,\ b \text{ led by } k} c_{k,m,b} . \tag{14}
# $$
#
# An angle lies between $-\pi$ and $\pi$, so this works for CFOs up to $\pm N/(2L_\text{CP})$, which is $\pm1.4$ here.

# %%
sent = paper.add_prefix(x, L_cp, copied_from="start")
cfo = rng.uniform(-0.45, 0.45, K)
y = paper.receive(rng, sent, L_cp, Phi, g, cfo, s.noise_power)
early, late = L - 1, L_cp + L - 1  # where u₂ and u₁ lie in y[antenna, block, L_cp + u]

cfo_hat = np.zeros(K)
for k in range(K):
    total = 0
    for b in range(k, R + 1, K):  # the blocks that this user leads
        for m in range(M):
            total += np.conj(y[m, b, early]) * y[m, b, late]  # (13)
    cfo_hat[k] = N / (2 * np.pi * L_cp) * np.angle(total)  # (14)
book.check("These CFOs and paper.py's", cfo_hat, paper.staircase_cfo(y, K, L))

as_printed = cfo_hat * L_cp / L
print("true         ", cfo.round(4))
print("eq. (14)     ", cfo_hat.round(4))
print("divided by L ", as_printed.round(4))

# %% [markdown]
# **The first repair.** The paper prints (14) with $L$ in place of $L_\text{CP}$, although its own (13) has the lag $L_\text{CP}$. We take that for a misprint. As the last line shows, it makes every estimate 6.25% too large.
# That looks small, but [a CFO error of 0.01 ruins the channel estimate](02_cfo_impact.ipynb#a-cfo-moves-the-channel-to-another-element), and we will see it do so below.
#
# ## The channel by least squares
#
# With the CFOs known, a block's samples are linear in the unknown taps, as in the case by hand. The paper writes this for the first $t$ slots of a block; in this section and in (17), $t$ counts slots.
# Those slots hold $tL$ samples, and the $t$ users who have joined by then, with $tL$ taps. Number these users in the order in which they join, and stack their taps into one vector. Then
#
# $$
# \boldsymbol y_{m,t,b} = \boldsymbol{\mathcal X}_{t,b}\,\bar{\boldsymbol g}_{m,t,b} + \boldsymbol v_{m,t,b} , \tag{15}
# $$
#
# with the square matrix
#
# $$
# \boldsymbol{\mathcal X}_{t,b} = \begin{bmatrix}
# \tilde{\boldsymbol x}_{1}(0) & \cdots & \tilde{\boldsymbol x}_{t}(0) \cr
# \vdots & & \vdots \cr
# \tilde{\boldsymbol x}_{1}(tL-1) & \cdots & \tilde{\boldsymbol x}_{t}(tL-1)
# \end{bmatrix} .
# $$
#
# Each $\tilde{\boldsymbol x}_k(u)$ is a row of $L$ numbers: the pilots that user $k$'s taps meet at sample $u$, with its rotation. A negative time lies in the prefix.
#
# $$
# \tilde{\boldsymbol x}_k(u) = e^{j2\pi\epsilon_k(bL_\text{s}+u)/N}\,\big[\,x_{k,b}(u),\ x_{k,b}(u-1), \dots,\ x_{k,b}(u-L+1)\,\big]
# $$
#
# Read by columns, the column of user $k$ and tap $l$ is what that tap alone would deliver: the user's pilots, delayed by $l$ and rotated by its CFO. The matrix is the same at every antenna.
#
# The largest system, $t=K$, holds all users and the whole body, and we call its matrix $\boldsymbol{\mathcal X}_b$. There the order of the users does not matter, so the code keeps their own numbers.
# We work with this one, and come back to the smaller ones later. The smallest, $t=1$, is not quite exact: it leaves out the echo of the second user's two samples in the prefix.


# %%
def matrix(b: int, offsets: np.ndarray) -> np.ndarray:
    X = np.zeros((N, N), complex)  # X[sample, user × tap]
    u = np.arange(N)
    for k in range(K):
        rotation = np.exp(2j * np.pi * offsets[k] * (b * L_s + u) / N)
        for l in range(L):
            X[:, k * L + l] = rotation * sent[k, b, L_cp + u - l]
    return X


X = matrix(0, cfo)
true_taps = (Phi[:, 0] @ g[:, 0]).ravel()  # block 0 at antenna 1, user after user
noise_free = paper.receive(rng, sent, L_cp, Phi, g, cfo, noise_power=0)
book.check("Eq. (15) and the waveform", X @ true_taps, noise_free[0, 0, L_cp:])
book.check("This matrix and paper.py's", X, paper.block_matrix(sent, L_cp, 0, cfo, L))

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, axes = book.figure(1, 2, 3.9, sharey=True)
for b, ax in enumerate(axes):
    ax.imshow(abs(matrix(b, cfo)).round(), cmap="Blues", vmin=0, vmax=1.6)
    for edge in np.arange(L, N, L) - 0.5:
        ax.axhline(edge, color="black", lw=0.6)
        ax.axvline(edge, color="black", lw=0.6, ls="-")
    ax.set_xticks(L * np.arange(K) + (L - 1) / 2, [f"user {k + 1}" for k in range(K)])
    ax.set(
        title=f"Block {b}", xlabel="Columns: each user's taps", yticks=range(0, N, L)
    )
    ax.grid(False)
axes[0].set_ylabel("Rows: sample u")
book.show(
    fig,
    "Plot 4.2. The matrix of (15). A blue entry has modulus 1, and a white one is zero. Each square is one slot of one user.",
    "Two square patterns. The leader's columns are full. The second user's start with a triangle in the second slot, and the last user has only a triangle in the last slot.",
    finding="The leader's columns are full, and the last user has only a triangle. The thin stripe is the echo of the second user's two samples in the prefix.",
)

# %% [markdown]
# ## The plain inverse fails
#
# There are as many samples as unknowns. So the paper builds the matrix from the estimated CFOs, and inverts it:
#
# $$
# \hat{\bar{\boldsymbol g}}_{m,t,b} = \hat{\boldsymbol{\mathcal X}}_{t,b}^{-1}\,\boldsymbol y_{m,t,b} . \tag{16}
# $$
#
# Let us try it on block 0, and even grant it the true CFOs.


# %%
def error_db(found: np.ndarray) -> float:
    return book.db(np.sum(abs(found - true_taps) ** 2) / np.sum(abs(true_taps) ** 2))


inverse = np.linalg.inv(X)
is_exact = error_db(inverse @ noise_free[0, 0, L_cp:]) < -60
print("Without noise, it finds the taps:", is_exact)
print(f"With noise, its NMSE is {error_db(inverse @ y[0, 0, L_cp:]):+.0f} dB")

# %% [markdown]
# So the matrix is invertible, as the paper says. But with noise the result is absurd, and far worse than guessing zero. The estimate is $\bar{\boldsymbol g} + \boldsymbol{\mathcal X}^{-1}\boldsymbol v$,
# so each tap gets the noise power times the squared length of its row of the inverse. We call the sum of those squared lengths the *noise amplification*. For $N$ orthogonal columns of full length, it would be 1.
#
# **A first guess.** The last user's late taps reach only a few samples, so their columns are short. If that were all, and the columns were orthogonal, a tap's noise would be one over its column's squared length. Let us compare.

# %%
gain_if_orthogonal = 1 / np.sum(abs(X) ** 2, axis=0)  # for each tap
true_gain = np.sum(abs(inverse) ** 2, axis=1)
print(f"From the lengths of the columns: {book.db(gain_if_orthogonal.sum()):.0f} dB")
print(f"The true noise amplification:    {book.db(true_gain.sum()):.0f} dB")

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, ax = book.figure()
ax.plot(book.db(true_gain), "-", label="In the plain inverse")
ax.plot(book.db(gain_if_orthogonal), "--", label="If the columns were orthogonal")
ax.set_xticks(L * np.arange(K), [f"user {k + 1}" for k in range(K)], ha="left")
ax.set(xlabel="Each user's taps, from the first to the last", ylabel="Noise gain (dB)")
book.show(
    fig,
    "Plot 4.3. How much of the noise each tap of block 0 gets.",
    "The dashed line stays low. The solid line is above it, and over the last user's taps it climbs in a straight line to an enormous value.",
    finding="Short columns alone would cost 7 dB. The true amplification is over 180 dB, and it grows steadily over the last user's taps.",
)

# %% [markdown]
# **The true cause.** The columns are far from orthogonal. They are *nearly dependent*: some combinations of taps leave almost no trace in the body. To see why, suppose that the other users have been found and subtracted.
# What is left is the last user's triangle, with $z$ its sequence:
#
# $$
# \begin{aligned}
# y(0) &= z(0)\,\bar g(0) , \cr
# y(1) &= z(1)\,\bar g(0) + z(0)\,\bar g(1) , \cr
# &\ \ \vdots
# \end{aligned}
# $$
#
# Here the samples count from the start of its slot. As in the case by hand, each line gives one new tap, after all the earlier ones are subtracted:
#
# $$
# \hat{\bar g}(l) = \frac{1}{z(0)}\Big(y(l) - \sum_{i=1}^{l} z(i)\,\hat{\bar g}(l-i)\Big) .
# $$
#
# This is a recursive filter, the inverse of the filter $z$. An error in one tap is fed back into all the later ones. The filter is stable only if all zeros of $z$ lie inside the unit circle, and those of a chirp do not.
# So the error is multiplied at every tap by the modulus of the largest zero. For this user that is 1.65, or 4.3 dB a tap, which is the slope in the plot.
# The second user is found before it, from a triangle of its own in the second slot. Its errors are therefore large already. Subtracting it hands them on, which lifts the start of that slope.
#
# A Zadoff-Chu sequence has orthogonal *cyclic* shifts, but the triangle cuts off the part that should wrap round. Two experiments confirm this cause. The first puts that part back. The second keeps the triangle, with
# the same short columns, and fills it with ones, whose recursion does not grow.

# %%
z = paper.pilot_sequence(K - 1, L)
cyclic = np.zeros((L, L), complex)
for l in range(L):
    cyclic[:, l] = np.roll(z, l)

for name, square in (
    ("The chirp's triangle", np.tril(cyclic)),
    ("With the cut part put back", cyclic),
    ("A triangle of ones", np.tril(np.ones((L, L)))),
):
    amplification = np.sum(abs(np.linalg.inv(square)) ** 2)
    print(f"{name}: {book.db(amplification):z.0f} dB")

# %% [markdown]
# So this is the price of the paper's prefix. Ones would not do as pilots, though: the leader's columns would then all be the same.
#
# ## The repair: a ridge
#
# The inverse insists on explaining the samples exactly, noise included, and will invent enormous taps to do so. But we know that the taps are not enormous. **The second repair** tells the solver so.
# It minimizes the squared misfit *plus* a small number $\zeta$, the *ridge*, times the squared taps:
#
# $$
# \lVert\boldsymbol y - \hat{\boldsymbol{\mathcal X}}\bar{\boldsymbol g}\rVert^2 + \zeta\,\lVert\bar{\boldsymbol g}\rVert^2 .
# $$
#
# Setting the gradient to zero gives the normal equations of least squares, with $\zeta$ added to their diagonal. This takes the place of (16):
#
# $$
# \hat{\bar{\boldsymbol g}}_{m,b} = \big(\hat{\boldsymbol{\mathcal X}}_b^\mathsf{H}\hat{\boldsymbol{\mathcal X}}_b + \zeta\boldsymbol I\big)^{-1}\hat{\boldsymbol{\mathcal X}}_b^\mathsf{H}\,\boldsymbol y_{m,b} .
# $$
#
# A ridge is also called Tikhonov regularization. The best one is the noise power over the mean power of a tap, as the homework shows. The solve is then the *linear minimum mean square error* (LMMSE) estimate for taps of equal power.
# For a start, take the mean over all blocks and taps. A block's channel sums $R+1$ paths of power 1, and $L$ taps share that, so
#
# $$
# \zeta = \frac{\sigma^2 L}{R+1} .
# $$
#
# The receiver must therefore know the SNR, though only roughly.

# %%
zeta = max(s.noise_power / (R + 1), 1e-12) * L  # rounding is noise too
same_ridge = np.full(N, zeta)  # one for each tap of each user


def solve(X: np.ndarray, samples: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    normal = X.conj().T @ X + np.diag(ridge)
    return np.linalg.solve(normal, X.conj().T @ samples)


found = solve(X, y[0, 0, L_cp:], same_ridge)
print(f"With this ridge, the NMSE of block 0 is {error_db(found):+.0f} dB")

# %% [markdown]
# **What the ridge gives up.** The *singular value decomposition* splits the taps into $N$ orthogonal combinations, or *directions*. Direction $i$ reaches the samples with a gain $\psi_i$, its singular value.
# The plain inverse divides by that gain, so its noise amplification is $\sum_i 1/\psi_i^2$. The ridge multiplies by $\psi_i/(\psi_i^2+\zeta)$ instead, and so returns the share
#
# $$
# \frac{\psi_i^2}{\psi_i^2+\zeta}
# $$
#
# of each direction. That is nearly all of a strong one, and nearly nothing of one that the noise would drown.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
_, singular, directions = np.linalg.svd(X)
missed = (zeta / (singular**2 + zeta)) ** 2 @ abs(directions) ** 2
fig, (left, right) = book.figure(1, 2)
left.plot(range(1, N + 1), book.db(singular**2), ".", ls="", label="ψ²")
left.axhline(book.db(zeta), color="black", ls=":", label="ridge ζ")
left.set(xlabel="Direction i", ylabel="Squared singular value (dB)")
left.legend(loc="lower left")
for k, shares in enumerate(missed.reshape(K, L)):
    right.plot(100 * shares, label=f"user {k + 1}", color=str(0.6 - 0.6 * (k + 1) / K))
right.set(xlabel="Tap l", ylabel="Share of its power given up (%)")
right.legend()
book.show(
    fig,
    "Plot 4.4. The singular values of block 0, and what the ridge gives up of each tap.",
    "First, a curve that is nearly flat and plunges at its end. Second, user 3's curve rises towards the whole at the last taps, and the others stay near zero.",
    finding="About 10 directions lie below the ridge. They are mostly made of the last user's late taps.",
)

# %% [markdown]
# More SNR lowers the ridge, but the last singular values fall so steeply that it wins few directions back. So the solve always misses a share of the scattered taps. This will be the method's *error floor*.
#
# ## The ridge must spare the first tap
#
# That NMSE looks good, but the estimate is there to detect data, so let us try that. In the paper's geometry, [the best setting of the surface is a flat mirror](06_pgm.ipynb#the-mirror-geometry), which is the pattern of block 0.
# So the data meet just the channel that we have estimated. [Chapter 7](07_results.ipynb#one-trial-from-the-pilots-to-the-bits) explains the data link, which sends 16-PSK and combines the antennas with the estimate.
# Here we only count its wrong bits, at a noise level at which the true channel leaves hardly any.

# %%
z_true = paper.responses(g) @ Phi[:, 0]  # z_true[antenna, subcarrier]
points, _ = paper.psk_constellation()
numbers = rng.integers(16, size=(R + 1, N))
ebn0_db = 18 - book.db(np.sum(abs(z_true) ** 2) / N)  # 18 dB after combining
r = paper.send_data(rng, points[numbers], z_true, ebn0_db)


def estimated_response(ridge: np.ndarray) -> np.ndarray:
    all_taps = solve(X, y[:, 0, L_cp:].T, ridge)  # all_taps[user × tap, antenna]
    as_one_path = all_taps.reshape(K, L, M, 1).transpose(0, 2, 3, 1)
    return paper.responses(as_one_path)[:, :, 0]


def wrong_bits(z_hat: np.ndarray) -> str:
    ber = paper.bit_error_rate(numbers, paper.combine(r, z_hat))
    return f"{ber:.2%} of the bits are wrong"


print("With the true channel,", wrong_bits(z_true))
print("With the same ridge on all taps,", wrong_bits(estimated_response(same_ridge)))

# %% [markdown]
# That is far too many. To see why, look at where the power of the first tap goes.
#
# 1. **It is far stronger than the ridge expects.** In block 0, [the lines of sight of all paths add up in amplitude](01_system_model.ipynb#the-line-of-sight-lands-in-block-0). That gives the first tap the power $(R+1)^2\kappa/(1+\kappa)$, which is 32 dB above the mean tap.
# 2. **The ridge gives up a little of it.** The last user's first tap lies partly in the weak directions, and loses 4% of its power, as the right of Plot 4.4 shows. That is several times the power of all its scattered taps.
# 3. **What is given up lands on the other taps.** A weak direction is a combination of many taps. Dropping it leaves false echoes of the line of sight, and those make the estimated response ripple over the subcarriers.
# 4. **The antennas cannot average that out.** Unlike noise, the false echoes are the same share of the line of sight at every antenna. So each subcarrier's symbols are turned by a fixed angle, and 16-PSK tolerates only ±11.25°.
#
# The mend is to tell the solver what the paper says: the first tap is no small random one. So give it no ridge. A direction that is nearly invisible can then no longer be used to shrink it, and the receiver need not know $\kappa$.

# %%
ridge = np.full(N, zeta)
ridge[::L] = 0  # each user's first tap

found = solve(X, y[0, 0, L_cp:], ridge)
print(f"The NMSE of block 0 is now {error_db(found):+.0f} dB")
print("With the first taps spared,", wrong_bits(estimated_response(ridge)))

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, (left, right) = book.figure(1, 2)
true_block = Phi[:, 0] @ g[K - 1]  # true_block[antenna, tap]
comb = np.arange(K - 1, N, K)
for tried, label, look in (
    (same_ridge, "The same ridge on all taps", "C1s--"),
    (ridge, "First taps spared", "C0o-"),
):
    errors = solve(X, y[:, 0, L_cp:].T, tried)[N - L :].T - true_block
    left.plot(book.db(np.mean(abs(errors) ** 2, axis=0)), look, ms=3, label=label)
    turned = np.sum(estimated_response(tried).conj() * z_true, axis=0)
    right.plot(comb, np.degrees(np.angle(turned[comb])), look, ms=3)
right.axhspan(-11.25, 11.25, color="#e8e8e8", zorder=0, label="What 16-PSK tolerates")
left.set(xlabel="Tap l", ylabel="Error power (dB)")
right.set(xlabel="Subcarrier n", ylabel="Angle of the symbols' error (°)")
book.show(
    fig,
    "Plot 4.5. The last user in block 0: the error of each tap, and what the errors do to its data.",
    "On the left, the dashed curve lies well above the solid one. On the right, it swings out of a grey band, while the solid one stays near zero.",
    finding="With the same ridge on all taps, some subcarriers are decided wrongly without any noise.",
)

# %% [markdown]
# From here on, the ridge spares the first taps. Over many trials, that lowers the bit error rate about a thousandfold, and the NMSE of the whole channel by only 0.3 dB; see [the table of our choices](appendix.ipynb#the-table-of-our-choices).
# The NMSE adds up the errors of all $R+1$ blocks, and the false echoes are in just one of them. But that one is all that the data meet.
#
# ## Averaging over slots
#
# The paper solves (16) for every $t$ from 1 to $K$. A user appears in each system from the slot in which it joins, $N_{\text T,k,b} = K - n_{k,b}/L$ systems in all. The paper takes the mean of those estimates:
#
# $$
# \hat{\bar{\boldsymbol g}}_{k,m,b} = \frac{1}{N_{\text T,k,b}}\sum_t \hat{\bar{\boldsymbol g}}_{k,m,t,b} . \tag{17}
# $$
#
# In block 0 the users join in the order of their numbers, so the system of $t$ slots is the top left corner of the matrix.

# %%
total = np.zeros(N, complex)
solves = np.zeros(N)  # in how many systems each tap appears
for t in range(1, K + 1):
    size = t * L
    total[:size] += solve(X[:size, :size], y[0, 0, L_cp : L_cp + size], ridge[:size])
    solves[:size] += 1
averaged = total / solves  # (17)
print(f"Averaged over the slots, the NMSE of block 0 is {error_db(averaged):+.0f} dB")

# %% jupyter={"source_hidden": true} tags=["hide-input"]
slots = book.load("averaging_slots")
medians = slots["cir_nmse"].sel(stat="median")
once, by_slots = book.db(medians[:2])
book.table(
    ["SNR (dB)", *medians.snr_db.values],
    [("One solve, t = K", *once), ("Averaged by (17)", *by_slots)],
    f"Median channel NMSE of whole frames in dB, from {slots.trials} trials",
    is_stored=True,
)

# %% [markdown]
# The average gains at most 0.1 dB, and loses at a high SNR. There are three reasons.
#
# 1. Most of the error is the last user's, and that user appears in only one system. There is nothing to average.
# 2. The estimates are not independent. Each further slot brings $L$ samples, but also $L$ unknowns, which use them up. So every system finds the leader from much the same first slot, with the same noise.
# 3. The smaller systems are worse. The one with $t=1$ leaves out the stripe of Plot 4.2, and that error does not fall with the noise.
#
# The book therefore solves once, with $t=K$.
#
# ## Separating the paths
#
# So far we have each block's $\bar g$, the sum of the paths under one pattern. Put a user's $R+1$ blocks side by side, as the columns of a matrix. That is its $L\times(R+1)$ channel times the patterns, plus an error $\bar{\boldsymbol V}$:
#
# $$
# \hat{\bar{\boldsymbol G}}_{k,m} = \boldsymbol G_{k,m}\boldsymbol\Phi + \bar{\boldsymbol V}_{k,m} . \tag{18}
# $$
#
# The patterns are $\phi_{r,b} = e^{-j2\pi rb/(R+1)}$, with path $r=0$ the direct one, so $\boldsymbol\Phi^{-1} = \boldsymbol\Phi^\mathsf{H}/(R+1)$. The last step undoes them:
#
# $$
# \hat{\boldsymbol G}_{k,m} = \hat{\bar{\boldsymbol G}}_{k,m}\boldsymbol\Phi^{-1} . \tag{19}
# $$
#
# Here is the whole channel estimator for user 1 at antenna 1, now with the *estimated* CFOs.

# %%
G_bar = np.zeros((L, R + 1), complex)  # G_bar[tap, block]
for b in range(R + 1):
    all_taps = solve(matrix(b, cfo_hat), y[0, b, L_cp:], ridge)  # (16)
    G_bar[:, b] = all_taps[:L]  # (18)
G_hat = G_bar @ Phi.conj().T / (R + 1)  # (19)

g_hat = paper.staircase_channel(y, sent, Phi, cfo_hat, L, s.noise_power)
book.check("This channel and paper.py's", G_hat, g_hat[0, 0].T, within=1e-3)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, axes = book.figure(1, 3, 2.9, sharey=True)
cases = {"CFOs ignored": np.zeros(K), "Divided by L": as_printed, "Eq. (14)": cfo_hat}
for ax, (title, offsets) in zip(axes, cases.items(), strict=True):
    found = paper.staircase_channel(y, sent, Phi, offsets, L, s.noise_power)
    ax.plot(g[0, 0, 1].real, "o-", color="#999999", lw=1, ms=3, label="true")
    ax.plot(found[0, 0, 1].real, "x", ls="", color="C0", label="estimated")
    title += f": {book.db(paper.cir_nmse(found, g)):.0f} dB".replace("-", "−")
    ax.set(xlabel="Tap l", ylabel="Real part", title=title)
    ax.label_outer()
book.show(
    fig,
    "Plot 4.6. The taps from user 1 over element 1 to antenna 1, with three sets of CFOs. Each title gives the NMSE of all paths.",
    "In the first two panels the estimated taps are unrelated to the true ones. In the third they follow them.",
    finding="Only with the true lag in (14) does the estimate follow the scattered taps.",
)

# %% [markdown]
# The whole channel's NMSE is far above that of block 0. Block 0 holds nearly all the line of sight, which is easy to estimate. The other blocks hold little but scattered taps, of which the solve misses a share.
# And the CFO error has had time to turn them.
#
# ## How good it is
#
# `ris.simulate` runs the method for many channels and CFOs. The code calls it `printed`: its waveform is as printed, and its receiver has both repairs of this chapter. A legend cites it as "Jeong et al."
# We run TDMA too, and the method with the true CFOs, to see how much of its error they cause.

# %%
sweep = {"snr_db": p.snrs(0, 10, 20, 30)}
compared = ris.simulate(s, ["printed", "tdma"], sweep, p.trials, p.seed, progress=False)
known = ris.simulate(
    s, "printed", sweep, p.trials, p.seed, known_cfo=True, progress=False
)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, ax = book.figure()
book.curves(ax, compared, "cir_nmse", "snr_db")
look = {"label": "Jeong et al., CFOs known", "linestyle": ":", "marker": ""}
book.curves(ax, known, "cir_nmse", "snr_db", look=look)
book.show(
    fig,
    "Plot 4.7. The mean channel NMSE, with its 95% interval.",
    "TDMA keeps falling, while the paper's method flattens, with or without the true CFOs.",
    p.trials,
    finding="The method's error is about −10 dB at an SNR of 10 dB, and falls ever more slowly beyond it.",
)

# %% [markdown]
# At an SNR of 10 dB, the method is about 7 dB behind TDMA, on half the pilots. Knowing the CFOs would gain about 2 dB of that. The rest lies in the solve: in the directions that the ridge gives up, and in the noise of those just above it.
# More antennas improve only the CFOs, so they cannot lower that floor.
#
# What those directions lack is the echo that arrives after the body. It is not gone: it lies in the next block's prefix, and [chapter 9](09_anchored.ipynb#joint-least-squares) builds a receiver that uses it.
#
# ## How accurate is the CFO?
#
# The method does not need this section, so a first reading can [pass it by](#timing-offsets). The paper derives the variance of the noise in the sum (14). We follow it, and then go on to the error of the CFO.
#
# **Step 1: one product.** Write the pair as $y(u_1) = a_1 + v_1$ and $y(u_2) = a_2 + v_2$. Both $a$ have the power $\lvert\tilde y\rvert^2$. The two noise samples are independent, with mean zero and the power $\sigma^2$. Multiplying out (13) gives
#
# $$
# \nu = a_2^*\,v_1 + v_2^*\,a_1 + v_2^*\,v_1 .
# $$
#
# Each term has mean zero. So has the product of one with the conjugate of another, since some noise sample is left in it on its own. The three variances therefore add:
#
# $$
# \operatorname{Var}(\nu) = 2\sigma^2\lvert\tilde y\rvert^2 + \sigma^4 .
# $$
#
# **Step 2: the mean of many.** User $k$ leads one block in $K$, so it has about $J_k = M(R+1)/K$ products. Let $P_k$ be the mean of $\lvert\tilde y\rvert^2$ over them.
# Their noises are independent, so their mean $\bar\nu_k$ has $1/J_k$ of the variance:
#
# $$
# \operatorname{Var}(\bar\nu_k) = \frac{2\sigma^2 P_k + \sigma^4}{J_k} .
# $$
#
# **Step 3: the power.** The pilots have modulus 1. If all taps are independent with mean zero, $\tilde y$ adds up the powers of $R+1$ paths, each of power $P$. Then $P_k = (R+1)P$, and we have the paper's formula:
#
# $$
# \operatorname{Var}(\bar\nu_k) = \frac{2K\sigma^2 P}{M} + \frac{K\sigma^4}{M(R+1)} .
# $$
#
# **Step 4: from noise to an angle.** The mean of the products is an arrow of length $P_k$ at the true angle, plus $\bar\nu_k$. Noise along the arrow does not change its angle. Noise across it does, by its size over $P_k$,
# as long as it is small. The noise has no preferred direction, so half of its variance lies across. Eq. (14) then scales the angle, and the *mean square error* (MSE) is
#
# $$
# \mathbb E\,(\hat\epsilon_k-\epsilon_k)^2 \approx \Big(\frac{N}{2\pi L_\text{CP}}\Big)^2\, \frac{\operatorname{Var}(\bar\nu_k)}{2P_k^2} .
# $$
#
# Without the small term in $\sigma^4$, the last factor is $\sigma^2/(J_kP_k)$: the noise over all the energy in the user's pairs. So the MSE falls as $1/M$. It falls as $1/(R+1)^2$, since a larger surface gives both more blocks and more power in each.
#
# **Step 5: the line of sight.** Step 3 does not fit the paper's own simulation, whose first tap is fixed. [That tap adds up in block 0](01_system_model.ipynb#the-line-of-sight-lands-in-block-0), and nearly cancels in all the others.
# Only user 1 leads block 0. The other users are left with little but the scattered taps, which have the share $1/(1+\kappa)$ of the power. So we compute each user's $P_k$ from the blocks that it leads.

# %%
scattered = 1 / (1 + 10 ** (s.kappa_db / 10))
sight = paper.draw_channel(rng, K, M, R, L, np.inf)[:, :, :, 0]  # [user, antenna, path]

P, J = np.zeros(K), np.zeros(K)
for k in range(K):
    led = np.arange(k, R + 1, K)
    summed_sight = sight[k] @ Phi[:, led]  # [antenna, block]
    P[k] = (1 - scattered) * np.mean(abs(summed_sight) ** 2) + scattered * (R + 1)
    J[k] = M * len(led)
print("Each user's P over R + 1:", (P / (R + 1)).round(2))


def predicted_mse(P: np.ndarray, snr_db: float) -> float:
    noise_power = 10 ** (-snr_db / 10)
    variance = (2 * noise_power * P + noise_power**2) / J  # step 2
    mse = (N / (2 * np.pi * L_cp)) ** 2 * variance / (2 * P**2)  # step 4
    return np.mean(mse)  # over the users


# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, ax = book.figure()
book.curves(ax, compared, "cfo_mse", "snr_db", scheme="printed", look={"linestyle": ""})
for powers, dashes, label in (
    (P, "-", "Formula, with each user's power"),
    (np.full(K, R + 1), ":", "Formula, with equal powers"),
):
    predicted = [predicted_mse(powers, level) for level in sweep["snr_db"]]
    ax.plot(sweep["snr_db"], book.db(predicted), dashes, color="black", label=label)
book.curves(ax, compared, "cfo_mse", "snr_db", scheme="tdma")
book.show(
    fig,
    "Plot 4.8. The CFO error, simulated with its 95% interval, and from the formula.",
    "Parallel falling lines. The method's markers lie on the solid line of the formula. The dotted line lies below it, and TDMA lower still.",
    p.trials,
    finding="With each user's own power, the formula meets the simulation. The error has no floor, since no other user disturbs a pair.",
)

# %% [markdown]
# Against the 5000 trials of chapter 7, the formula is right within 0.2 dB. With equal powers it is about 4 dB too hopeful, because the weak users dominate the mean.
#
# It also explains why TDMA is 8 dB better. There, every user has a pair in every block. Three times the pairs gain 4.8 dB, and equal powers gain the rest, less a little for the shorter lag.
# By the paper's measure in [Fig. 7](07_results.ipynb#cfo-error), the gap is only 2 dB, because that divides each error by the size of the CFOs. TDMA's block is twice as long, so its subcarriers lie half as far apart,
# and CFOs within half a spacing are half as large. That makes TDMA's ratio four times as large. Here, both meet the same CFOs.
#
# ## Timing offsets
#
# So far all users have arrived on the same sample. The paper's users are only *quasi-synchronous*: their signals may be slightly late, and its prefix has two spare samples for that. So let each user be late by 0, 1 or 2 samples, without telling the receiver.
#
# A delay moves a user's taps to the right, so its channel now has up to $L+2$ of them. The receiver still estimates $L$, and takes the last two for zero.


# %%
def errors_when_late(delays: np.ndarray, noise_powers: list[float]) -> np.ndarray:
    """Return one trial's errors[scheme, noise power, CFO or channel]."""
    on_time = paper.draw_channel(rng, K, M, R, L, s.kappa_db)
    g = np.zeros((K, M, R + 1, L + 2), complex)
    for k in range(K):
        g[k, :, :, delays[k] : delays[k] + L] = on_time[k]
    cfo = paper.draw_cfo(rng, K)
    scaled = cfo * (L + 2) / L  # since paper.receive takes N from the number of taps

    turns = paper.tdma_pilots(K, R, L)
    y_method = paper.receive(rng, sent, L_cp, Phi, g, scaled, noise_power=0)
    y_tdma = paper.receive(rng, turns, 0, Phi, g, scaled, noise_power=0)

    errors = np.zeros((2, len(noise_powers), 2))
    for i, noise_power in enumerate(noise_powers):
        y = y_method + paper.complex_gaussian(rng, y_method.shape, noise_power)
        cfo_method = paper.staircase_cfo(y, K, L)
        g_method = paper.staircase_channel(y, sent, Phi, cfo_method, L, noise_power)

        y = y_tdma + paper.complex_gaussian(rng, y_tdma.shape, noise_power)
        cfo_tdma = paper.tdma_cfo(y, K, L)
        g_tdma = paper.tdma_channel(y, turns, Phi, cfo_tdma)

        for j, (cfo_hat, g_hat) in enumerate(
            [(cfo_method, g_method), (cfo_tdma, g_tdma)]
        ):
            padded = np.concatenate([g_hat, np.zeros((K, M, R + 1, 2))], axis=3)
            errors[j, i] = np.mean((cfo_hat - cfo) ** 2), paper.cir_nmse(padded, g)
    return errors


few, snrs_db = min(p.trials, 9), [10, 20, 30]
noise_powers = [10 ** (-level / 10) for level in snrs_db]
trials_late = [
    errors_when_late(rng.integers(3, size=K), noise_powers) for _ in range(few)
]
late_db = book.db(np.median(trials_late, axis=0))

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, axes = book.figure(1, 2, 3.6)
for i, (ax, metric) in enumerate(zip(axes, ("cfo_mse", "cir_nmse"), strict=True)):
    for name, errors_db in zip(("printed", "tdma"), late_db[..., i], strict=True):
        on_time = compared[metric].sel(scheme=name, snr_db=snrs_db, stat="median")
        look, label = book.style(name), book.words(name)
        thin = look | {"linestyle": ":", "marker": ""}
        ax.plot(snrs_db, book.db(on_time), label=f"{label}, on time", **thin)
        ax.plot(snrs_db, errors_db, label=f"{label}, late", **look | {"linestyle": "-"})
    ax.set(xlabel="SNR (dB)", xticks=snrs_db)
axes[0].set_ylabel("CFO MSE (dB)")
axes[1].set_ylabel("Channel NMSE (dB)")
book.show(
    fig,
    f"Plot 4.9. Median errors with timing offsets, from {few} trials, and without them.",
    "In both panels the dotted curves fall with the SNR, and the solid ones above them do not. The method's channel error even rises.",
    finding="With offsets, more SNR no longer helps. Both schemes lose, and the method stays behind TDMA.",
)

# %% [markdown]
# **The pair is no longer clean.** For a late user, the early sample hears the end of the previous block. The late sample hears the end of the prefix, in which the second user sends too.
# That *interference* is a fixed share of the signal, so it sets a floor under the CFO error. TDMA's early sample likewise hears the previous user, but it has three times the pairs, and loses less.
#
# **The channel suffers as well,** from that CFO error and from the two taps that the receiver lacks. And a late user's line of sight is no longer in the first tap, so the ridge acts on it again.
# More SNR even makes that worse: the ridge shrinks with the noise, and then lets these errors through.
#
# The paper makes two claims about interference, and each holds in one of these two worlds:

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.show_verdict("accurate_cfo", "cfo_has_a_floor")

# %% [markdown]
# The rest of the book has no timing offsets. [The table of our choices](appendix.ipynb#the-table-of-our-choices) has a row for them, from more trials.
#
# ## The method in six steps
#
# Take $N=KL$, $L_\text{CP}=L+2$ and $L_\text{s}=N+L_\text{CP}$. The receiver knows when the frame starts, and the noise power $\sigma^2$ over the power of one path.
#
# 1. **Send.** In block $b=0,\dots,R$, user $k$ is silent for $(k-1-b) \bmod K$ slots, and then repeats $z_k$ to the end of the body (10). Its prefix copies the first $L_\text{CP}$ samples of that body. The RIS holds column $b$ of $\boldsymbol\Phi$.
# 2. **Cut.** At each antenna, cut the samples into blocks $y_{m,b}(u)$, with $u$ from $-L_\text{CP}$ to $N-1$.
# 3. **Correlate.** For each user, add up $y^*_{m,b}(L-1-L_\text{CP})\,y_{m,b}(L-1)$ over all antennas, and over the blocks with $b \bmod K = k-1$. The angle of the sum, times $N/(2\pi L_\text{CP})$, is $\hat\epsilon_k$ (14).
# 4. **Build.** For each block, fill the $N\times N$ matrix $\hat{\boldsymbol{\mathcal X}}_b$. In row $u = 0,\dots,N-1$, the column of user $k$ and tap $l$ holds $e^{j2\pi\hat\epsilon_k(bL_\text{s}+u)/N}\,x_{k,b}(u-l)$ (15).
# 5. **Solve.** For each block and antenna, solve for all users' taps from the $N$ samples of the body, with the ridge $\zeta=\sigma^2L/(R+1)$ on all but each user's first tap (16).
# 6. **Separate.** For each user and antenna, put the blocks' taps side by side, and multiply by $\boldsymbol\Phi^\mathsf{H}/(R+1)$ (19). Column $r$ is the channel of path $r$.
#
# In [`paper.py`](../ris_lib/paper.py), these are the four functions of section IV, which `train` calls.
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
    with warnings.catch_warnings(record=True, action="always") as caught:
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
#    times ours. Why is the best one larger than ours, and which mistake is worse?
#
# <details><summary>Solution</summary>
#
# The sample is $y = \psi g + v$ and the estimate is $\psi y/(\psi^2+\zeta)$. Its
# error is $(-\zeta g + \psi v)/(\psi^2+\zeta)$. Signal and noise are independent, so their powers add.
#
# The derivative by $\zeta$ is proportional to $\zeta P_\text{tap} - \sigma^2$. So the best ridge is
# $\sigma^2/P_\text{tap}$ for every $\psi$.
#
# Our ridge takes the mean power of all taps, but acts only on the scattered ones. Those have the share $1/(1+\kappa)$, so the best ridge is about 5 dB larger.
# The simulation has its minimum near there, and it is flat: not knowing $\kappa$ costs under half a decibel. Too small a ridge lets the noise of the weak taps through.
# Too large a ridge shrinks the scattered taps, but at worst that loses them.
# So a ridge that is far too small is the worse mistake.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    mismatches = [-30, -20, -10, 0, 5, 10, 20, 30]
    sweep = {"noise_mismatch_db": mismatches}
    ridges = ris.simulate(ris.Scenario(), "printed", sweep, 10, p.seed, progress=False)
    errors_db = book.db(ridges["cir_nmse"].sel(scheme="printed", stat="median"))
    book.table(
        ["Ridge over ours (dB)", *mismatches],
        [("Median NMSE (dB)", *errors_db)],
        "Always at the paper's parameters",
    )
    assert 0 < errors_db[3] - errors_db.min() < 0.5 and errors_db[0] > errors_db[-1]

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
level = book.db(compared["cir_nmse"].sel(snr_db=10, stat="mean"))
with_known = book.db(known["cir_nmse"].sel(snr_db=10, stat="mean"))
full_run = book.load("fig07_08_snr").sel(
    antennas=20, elements=64, snr_db=10, stat="mean"
)
method_db, tdma_db = book.db(full_run["cfo_mse"].sel(scheme=["printed", "tdma"]))
usual = {"scheme": "printed", "antennas": 20, "elements": 64, "stat": "mean"}
by_ridge = book.load("choices").sel(usual)
assert 500 < by_ridge["wrong_bits"][1] / by_ridge["wrong_bits"][0] < 2000
largest_zero = max(abs(np.roots(z)), default=1)
late_share = (
    1 - np.mean(np.sum(abs(X[:, N - L + 1 :]) ** 2, axis=0) / L) if L > 1 else 0
)
book.quoted(
    {
        "14% of its total": 100 * scattered * late_share,
        "6.25% too large": 100 * (L_cp / L - 1),
        "within 0.2 dB": book.db(predicted_mse(P, 10)) - method_db,
        "about 4 dB too hopeful": method_db - book.db(predicted_mse(R + 1, 10)),
        "8 dB better": method_db - tdma_db,
        "gain 4.8 dB": book.db(K),
        "only 2 dB": method_db - tdma_db - book.db(4),
        "would cost 7 dB": book.db(gain_if_orthogonal.sum()),
        "over 180 dB": book.db(true_gain.sum()),
        "is 1.65, or 4.3 dB a tap": [largest_zero, 2 * book.db(largest_zero)],
        "4.3 dB a tap, which is the slope": np.ptp(book.db(true_gain[-11:])) / 10,
        "About 10 directions": np.sum(singular**2 < zeta),
        "32 dB above": book.db((R + 1) * L * (1 - scattered)),
        "about 5 dB larger": -book.db(scattered),
        "loses 4%": 100 * missed[N - L],
        "only 0.3 dB": book.db(
            by_ridge["channel_error"][1] / by_ridge["channel_error"][0]
        ),
        "gains at most 0.1 dB": once - by_slots,
        "about −10 dB": level[0],
        "about 7 dB behind": level[0] - level[1],
        "about 2 dB of that": level[0] - with_known,
    }
)
