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
# # 8. Cramér-Rao bounds
#
# **How much more could a receiver get from the paper's frame?**
#
# Much more: all its samples together could measure the CFOs far better than its pairs do. We show that with the *Cramér-Rao bound*, which says what no estimator can beat. It is also written Cramer-Rao lower bound, CRLB or CRB. Beside it we put a closed form for what the paper's own receiver gets. From here on the book goes beyond the paper.
#
# **This chapter assumes** the paper's system: users at rest, steady CFOs, and white Gaussian noise. It builds on [chapter 4](04_proposed.ipynb), and on least squares as a projection.

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
users = 3
antennas = 20
elements = 64
taps = 32
snr_db = 10
kappa_db = 4
trials = 60
seed = 1

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import dataclasses

import numpy as np

try:
    import ris_book as book
    import ris_lib as ris
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

names = "users antennas elements taps snr_db kappa_db trials seed"
p = book.read_parameters(globals(), names, defaults={"trials": 60})
s, rng = p.scenario, np.random.default_rng(p.seed)
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers

# %% [markdown]
# ## The bound on the CFOs
#
# Take one user and one antenna. Stack all samples of the frame into $\boldsymbol y$, and all taps of all
# paths into $\boldsymbol g$. Whatever the pilots and patterns, the samples are linear in the taps:
#
# $$
# \boldsymbol y = \boldsymbol A(\epsilon)\,\boldsymbol g + \boldsymbol v .
# $$
#
# A column of $\boldsymbol A$ is what one tap of one path would deliver on its own.
#
# **Step 1: pretend that the channel is known.** A small change $\Delta\epsilon$ of the CFO moves the noise-free samples
# by $\Delta\epsilon\,\boldsymbol d$, where $\boldsymbol d$ is their derivative by $\epsilon$. Sample $t$ has the factor
# $e^{j2\pi\epsilon t/N}$, so $\boldsymbol d$ is the signal times $j2\pi t/N$. The best way to read $\Delta\epsilon$ off
# the samples is to project them onto $\boldsymbol d$. The noise then leaves the error
# $\operatorname{Re}(\boldsymbol d^\mathsf{H}\boldsymbol v)/\lVert\boldsymbol d\rVert^2$. The sum $\boldsymbol d^\mathsf{H}\boldsymbol v$ has the power
# $\sigma^2\lVert\boldsymbol d\rVert^2$, and half of that lies in its real part. So the error has the variance
#
# $$
# \frac{\sigma^2}{2\lVert\boldsymbol d\rVert^2} .
# $$
#
# Its inverse is called the *Fisher information*. The *Cramér-Rao bound* says that no *unbiased* estimator,
# one that is right on average, has a smaller variance than this.
#
# **Step 2: the channel is not known.** A change of the taps can move the samples anywhere in the span of
# the columns of $\boldsymbol A$. So the part of $\boldsymbol d$ in that span could just as well be another
# channel, and tells us nothing.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, ax = book.figure(height=2.4)
ax.set(xlim=(-0.3, 5.6), ylim=(-0.75, 1.8))
ax.set_axis_off()
ax.plot([-0.3, 5.6], [0, 0], color="#bbbbbb", lw=6)
for start, end, colour in (((0, 0), (4, 1.4), "C0"), ((4, 0), (4, 1.4), "C1")):
    ax.annotate(
        "", end, start, arrowprops={"arrowstyle": "-|>", "color": colour, "lw": 2}
    )
ax.text(2, 0.9, "d: what a CFO does", color="C0", ha="right")
ax.text(4.1, 0.4, "d⊥: what\nonly a CFO\ncan do", color="C1")
ax.text(2.6, -0.5, "what a change of channel can do", ha="center")
book.show(
    fig,
    "Plot 8.1. The samples as a point in space. Only the part of d that sticks out of the channel's span measures the CFO.",
    "An arrow rises from a grey line. Its vertical part is marked.",
)

# %% [markdown]
# The projection onto that span is $\boldsymbol A\boldsymbol A^\dagger$. What is left takes the place of
# $\boldsymbol d$:
#
# $$
# \begin{aligned}
# \boldsymbol d_\perp &= (\boldsymbol I - \boldsymbol A\boldsymbol A^\dagger)\,\boldsymbol d , \\
# \operatorname{Var}(\hat\epsilon) &\ge \frac{\sigma^2}{2\lVert\boldsymbol d_\perp\rVert^2} .
# \end{aligned}
# $$
#
# Here it is for a tiny TDMA frame. We get the columns of $\boldsymbol A$ by sending one tap at a time.

# %%
toy = ris.Scenario(users=1, antennas=1, elements=2, taps=4)
(frame,) = ris.get_scheme("tdma").frames(toy)
g, epsilon = ris.draw_channel(toy, rng).astype(complex), 0.2
kept = frame.listen  # the samples of each block that the receiver keeps
times = np.concatenate([b * frame.period + kept for b in range(frame.blocks)])

columns = []
for r in range(toy.paths):
    for l in range(toy.taps):
        one_tap = np.zeros_like(g)
        one_tap[0, 0, r, l] = 1
        columns.append(ris.receive(frame, one_tap, [epsilon])[0, times])
A = np.array(columns).T

signal = A @ g.ravel()
d = 2j * np.pi * times / toy.subcarriers * signal
d_perp = d - A @ np.linalg.pinv(A) @ d
bound = toy.noise_power / (2 * np.sum(abs(d_perp) ** 2))
library = ris.cfo_bound(frame, g, [epsilon], toy.noise_power)
book.check("This bound and ris.cfo_bound", bound, library)

# %% [markdown]
# **Step 3: more antennas and users.** Each antenna $m$ has its own taps and noise, so their informations
# add. Each user has its own derivative; make those the $K$ columns of $\boldsymbol D_m$. The variance then
# becomes a covariance matrix, whose diagonal bounds each user's error:
#
# $$
# \frac{\sigma^2}{2}\Big[\operatorname{Re}\sum_m \boldsymbol D_m^\mathsf{H}\big(\boldsymbol I - \boldsymbol A\boldsymbol A^\dagger\big)\boldsymbol D_m\Big]^{-1} .
# $$
#
# For one user and one antenna, this is step 2 again, since $\boldsymbol d^\mathsf{H}(\boldsymbol I - \boldsymbol A\boldsymbol A^\dagger)\boldsymbol d = \lVert\boldsymbol d_\perp\rVert^2$.
# The entries off the diagonal say how far one user's CFO can pass for another's.
#
# ## The bound on the channel
#
# If the CFOs are known, the model is linear, and least squares is the best unbiased estimator. Its error is
# $\boldsymbol A^\dagger\boldsymbol v$. White noise gives that the covariance
# $\sigma^2\boldsymbol A^\dagger\boldsymbol A^{\dagger\mathsf{H}} = \sigma^2(\boldsymbol A^\mathsf{H}\boldsymbol A)^{-1}$.
# Adding up the diagonal,
#
# $$
# \mathbb E\lVert\hat{\boldsymbol g}-\boldsymbol g\rVert^2 = \sigma^2\operatorname{tr}\big[(\boldsymbol A^\mathsf{H}\boldsymbol A)^{-1}\big] .
# $$
#
# This is the [noise amplification](04_proposed.ipynb#the-plain-inverse-fails) of the frame. Not knowing the CFOs can
# only add to it. The metrics `cfo_crb` and `cir_crb` of `ris.simulate` evaluate both bounds on every trial,
# for your own schemes too.

# %%
trace = np.trace(np.linalg.inv(A.conj().T @ A)).real
library = ris.known_cfo_error(frame, [epsilon], toy.noise_power)
book.check("This error and ris.known_cfo_error", toy.noise_power * trace, library)

# %% [markdown]
# ## What limits the CFO estimate
#
# The bound depends on which samples count. The paper's method and TDMA look at one pair in each block, and the rest of the
# body only gives the taps. What if the receiver used every sample, prefixes and echoes included? And what if one pattern came
# back later in the frame?

# %% jupyter={"source_hidden": true} tags=["hide-input"]
g, cfo = ris.draw_channel(s, rng), rng.uniform(-0.5, 0.5, K)
printed, tdma = (ris.get_scheme(name).frame(s) for name in ("printed", "tdma"))
guarded = [dataclasses.replace(x, guard=L - 1) for x in (printed, tdma)]
again = np.r_[: printed.blocks, 0]
repeating = dataclasses.replace(
    guarded[0], pilots=printed.pilots[:, again], patterns=printed.patterns[:, again]
)
cases = {
    "Jeong et al.": (printed, "own"),
    "Its frame, all samples": (guarded[0], "whole"),
    "The same, block 0 again": (repeating, "whole"),
    "TDMA": (tdma, "own"),
    "TDMA, all samples": (guarded[1], "whole"),
}
bounds = book.db(
    [ris.cfo_bound(f, g, cfo, s.noise_power, kind).mean() for f, kind in cases.values()]
)
fig, ax = book.figure(height=2.6)
ax.plot(bounds, list(cases), "o", ls="", ms=8)
ax.invert_yaxis()
ax.set(xlabel="Bound on the CFO MSE (dB)")
book.show(
    fig,
    "Plot 8.2. The Cramér-Rao bound on one channel; further left is better. Using all samples takes a silent guard interval between blocks, as chapter 9 explains.",
    "Five dots. The two for all samples lie left of their schemes, and that with a repeated block lies far to the left.",
    finding="With all samples, the bound is over 15 dB lower. Sending block 0 once more, at the end, gains over 30 dB more.",
)

# %% [markdown]
# Why is one block worth so much? With $R+1$ patterns for $R+1$ paths, every block has its own unknown
# channel, and that channel can absorb any phase. So the rotation *between* blocks, which is by far the
# largest part of $\boldsymbol d$, lies in the span of $\boldsymbol A$. It looks like the true channel,
# [shifted to other elements](02_cfo_impact.ipynb#a-cfo-moves-the-channel-to-another-element). The CFO is
# measured over a few dozen samples, and its error then acts over thousands.
#
# Two blocks with the same pattern must share one channel. No change of channel can rotate one of them
# against the other, and $\boldsymbol d_\perp$ grows with the distance between them.
#
# ## A closed form for the NMSE
#
# A bound says what is possible. We now predict what the paper's own receiver achieves, from its CFO error and from what that does to the channel.
#
# **Step 1: the error of the CFO.** Let user $k$ have $n_k$ pairs with the lag $\ell$. Their signal powers
# $\mathbb E\lvert\tilde y\rvert^2$ add up to $E_k$ at each antenna, so the sum in
# [eq. (14)](04_proposed.ipynb#the-cfo-from-one-pair-of-samples) has the length $ME_k$. By
# [the variance formula](04_proposed.ipynb#how-accurate-is-the-cfo), its noise has the power
# $M(2\sigma^2E_k + n_k\sigma^4)$. Half of that lies at right angles to the sum, and changes its angle.
# Divide by the squared length, and scale from the angle to the CFO. The error $\tilde\epsilon_k$ then has
#
# $$
# \mathbb E\,\tilde\epsilon_k^2 = \Big(\frac{N}{2\pi\ell}\Big)^2\,\frac1M\Big(\frac{\sigma^2}{E_k} + \frac{n_k\sigma^4}{2E_k^2}\Big) .
# $$
#
# **Step 2: what it does to the channel.** It rotates block $b$, at time $t_b$, by
# $\theta = 2\pi\tilde\epsilon_k t_b/N$. For a small angle, that is a relative error of
# $\lvert e^{j\theta}-1\rvert^2\approx\theta^2$. Weigh each block by its share $p_b$ of the channel's power.
# The DFT keeps power, so the result is also the error of the paths:
#
# $$
# \text{NMSE} \approx \text{NMSE}_\text{known CFO} + \frac1K\sum_k \mathbb E\,\tilde\epsilon_k^2\,\sum_b p_b\Big(\frac{2\pi t_b}{N}\Big)^2 .
# $$
#
# The last sum grows as $R^2$, since the frame lasts $R+1$ blocks. And $E_k$ grows as $R^2$ too, since there are more pairs, each with the power of more paths.
# So on a larger surface the CFO error falls just as fast as its effect grows, and this term stays as it is.
#
# Here is the formula for TDMA in the paper's scenario, whose mirror geometry puts [the line of sight into block 0](01_system_model.ipynb#the-line-of-sight-lands-in-block-0). With a known CFO, a tap is the mean
# of $L$ samples in each of $R+1$ blocks, and a path has $L$ taps. So the first term is $\sigma^2/(R+1)$. That is $K$
# times [OFDMA's](02_cfo_impact.ipynb#exercises), whose users send in all $N$ samples.

# %%
default = ris.Scenario()
blocks = paths = default.elements + 1
noise, subcarriers, lag = default.noise_power, default.subcarriers, default.taps
scattered = 1 / (1 + 10 ** (default.kappa_db / 10))

energy = blocks * paths  # a pair in each block, with the power of all paths
angle_variance = (
    noise / energy + blocks * noise**2 / (2 * energy**2)
) / default.antennas
cfo_mse = (subcarriers / (2 * np.pi * lag)) ** 2 * angle_variance  # step 1

sum_over_blocks = 0
for b in range(blocks):
    share = scattered / blocks
    if b == 0:
        share += 1 - scattered  # the line of sight
    time = (2 * b + 1) * subcarriers  # the middle of the block
    sum_over_blocks += share * (2 * np.pi * time / subcarriers) ** 2
nmse = noise / blocks + cfo_mse * sum_over_blocks  # step 2

library = ris.predict(default, "tdma")["cir_nmse"]
book.check("This prediction and ris.predict", nmse, library, within=0.1)

# %% [markdown]
# `ris.predict` does the same with the exact power of each block, and does not take the angles as small. For the paper's method it also counts
# [what the ridge gives up](04_proposed.ipynb#the-repair-a-ridge).

# %% jupyter={"source_hidden": true} tags=["hide-input"]
snrs, misses = p.snrs(0, 10, 20, 30), []
fig, ax = book.figure(height=3.8)
for name in ("printed", "tdma"):
    run = ris.simulate(s, name, {"snr_db": snrs}, p.trials, p.seed, progress=False)
    predicted = book.db(
        [ris.predict(s.replace(snr_db=x), name)["cir_nmse"] for x in snrs]
    )
    look = {"linestyle": "", "label": f"{book.words(name)}, simulated"}
    book.curves(ax, run, "cir_nmse", "snr_db", look=look)
    ax.plot(
        snrs,
        predicted,
        **book.style(name) | {"marker": "", "label": f"{book.words(name)}, predicted"},
    )
    misses.append(
        abs(predicted - book.db(run["cir_nmse"].sel(scheme=name, stat="mean")))
    )
book.show(
    fig,
    "Plot 8.3. The predicted and the simulated mean error.",
    "A straight line and one that levels off, with simulated points on them.",
    p.trials,
    finding="They agree within 1 dB.",
)

# %% [markdown]
# ## The SNR for a given NMSE
#
# What SNR, or how many antennas, does a given NMSE take? `ris.required` solves the formula for the noise or for $M$, so no simulation is needed. Antennas shrink only the
# CFO term. If the error with a known CFO is already above the target, no array is large enough, and the
# answer is `inf`.

# %%
print("For an NMSE of −15 dB:")
for name in ("printed", "tdma"):
    needed_db = ris.required(s, "snr_db", nmse_db=-15, scheme=name)
    needed_antennas = ris.required(s, "antennas", nmse_db=-15, scheme=name)
    print(
        f"{book.words(name)} needs an SNR of {needed_db:.1f} dB, or M = {needed_antennas}"
    )

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("design", p)

# %% [markdown]
# ## What we learned
#
# - The paper's frame holds far more about the CFOs than its pairs do.
# - When every block has a new pattern, the length of the frame magnifies the CFO error and does nothing
#   to reduce it.
# - Repeating one pattern lowers the bound by orders of magnitude.
#   [The next chapter](09_anchored.ipynb) builds a receiver that uses all samples,
#   and a frame that repeats a pattern.
#
# In the library, this is [`theory/bounds.py`](../ris_lib/theory/bounds.py) and
# [`theory/prediction.py`](../ris_lib/theory/prediction.py).
#
# ## Exercises
#
# **1.** What is the bound on the CFOs from the bodies of OFDMA's blocks, without its CFO stage? And from all their samples?
#
# <details><summary>Solution</summary>
#
# It is infinite. Each body has $N$ samples and $N$ unknown taps, so $\boldsymbol A$ spans everything, and
# $\boldsymbol d_\perp = \boldsymbol 0$. Any CFO fits the samples perfectly. With the prefixes there are
# more samples than unknowns, and the bound is finite.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    (combs,) = ris.get_scheme("ofdma_uncorrected").frames(s)
    for receiver in ("own", "whole"):
        print(
            "all samples" if receiver == "whole" else "bodies",
            book.db(ris.cfo_bound(combs, g, cfo, s.noise_power, receiver)).round(),
        )

# %% [markdown]
# **2. Homework: the bound for one pair.** An unknown complex value $a$ is received twice, $\ell$ samples
# apart: $y_1 = a + v_1$ and $y_2 = a\,e^{j\theta} + v_2$, with $\theta = 2\pi\epsilon\ell/N$.
#
# 1. Write down $\boldsymbol A$ and $\boldsymbol d$, and find $\boldsymbol d_\perp$.
# 2. Show that the bound is $\big(N/(2\pi\ell)\big)^2\sigma^2/\lvert a\rvert^2$. How much does not knowing $a$ cost?
# 3. Simulate the estimator $\angle(y_1^*y_2)$ from a low to a high SNR. Where does it reach the bound?
#
# <details><summary>Solution</summary>
#
# $\boldsymbol A$ is the single column $[1, e^{j\theta}]^\mathsf{T}$, and
# $\boldsymbol d = j(2\pi\ell/N)\,a\,[0, e^{j\theta}]^\mathsf{T}$. Its projection onto $\boldsymbol A$ is
# $j(\pi\ell/N)\,a\,[1, e^{j\theta}]^\mathsf{T}$, which leaves
# $\boldsymbol d_\perp = j(\pi\ell/N)\,a\,[-1, e^{j\theta}]^\mathsf{T}$.
#
# So $\lVert\boldsymbol d_\perp\rVert^2 = 2(\pi\ell/N)^2\lvert a\rvert^2$, half of
# $\lVert\boldsymbol d\rVert^2$. The unknown value doubles the bound. The result is the first term of the
# closed form above.
#
# At a high SNR the estimator sits on the bound. Lower down, the product of the two noises adds to its error.
# At the lowest SNR it even falls below the bound: an angle cannot be off by more than $\pi$, so the estimator
# is no longer unbiased.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    levels_db, excess_db = [-10, 0, 10, 20, 30], []
    for level_db in levels_db:
        variance = 10 ** (-level_db / 10)
        v = np.sqrt(variance / 2) * (
            rng.normal(size=(2, 20000)) + 1j * rng.normal(size=(2, 20000))
        )
        errors = np.angle(np.conj(1 + v[0]) * (1 + v[1]))  # a = 1 and θ = 0
        excess_db.append(book.db(np.mean(errors**2) / variance))
    book.table(["SNR (dB)", *levels_db], [("MSE over the bound (dB)", *excess_db)])

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
book.quoted(
    {
        "over 15 dB lower": bounds[0] - bounds[1],
        "over 30 dB more": bounds[1] - bounds[2],
        "within 1 dB": misses,
    }
)
