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
# # 10. Multi-start search, and a dual bound
#
# **How far is the PGM from the best phases?**
#
# The PGM climbs to a local maximum, and at $R=64$ no grid search can tell us whether a higher one exists. So this chapter proves an upper bound on the objective, and gives a second, multi-start search, `best`.
# With a line of sight, the bound shows that the PGM is already at the top. Without one, the second search ends a little higher. Its parts are standard in [work on surfaces](../book/bibliography.md), and we claim no novelty.
#
# **This chapter assumes** perfect CSI, and builds on [chapter 6](06_pgm.ipynb#the-problem).

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
users = 3
antennas = 20
elements = 64
taps = 32
snr_db = 10
kappa_db = 4
bs_y_m = 0  # off the mirror direction
trials = 6
seed = 1

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import numpy as np

try:
    import ris_book as book
    import ris_lib as ris
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

names = "users antennas elements taps snr_db kappa_db bs_y_m trials seed"
p = book.read_parameters(
    globals(), names, defaults={"bs_y_m": 0, "trials": 6}, has_rates=True
)
s, rng = p.scenario, np.random.default_rng(p.seed)
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers

# %% [markdown]
# ## The multi-start search
#
# Recall the problem. The matrix $\boldsymbol H$ has a row for each antenna and subcarrier, and a column for each path. Under the coefficients $\boldsymbol\phi$, row $i$ has the channel
# $z_i = (\boldsymbol H\boldsymbol\phi)_i$. With $\gamma$ for the SNR, we want the largest $f_2 = \sum_i\ln(1+\gamma\lvert z_i\rvert^2)$, where every $\lvert\phi_r\rvert = 1$. The projection $\mathcal P$ keeps each entry's phase, and sets its size to 1.
#
# Without a line of sight the objective is rugged: each row's logarithm has a deep pit where that row's paths
# cancel. The total received power $\lVert\boldsymbol H\boldsymbol\phi\rVert^2$ has no such pits, and favours
# much the same phases. Its gradient is $\boldsymbol H^\mathsf{H}\boldsymbol H\boldsymbol\phi$. A projected step adds a multiple of that to $\boldsymbol\phi$, and keeps only the phases.
# With an infinite step size, $\boldsymbol\phi$ itself no longer counts in that sum, and the step is
#
# $$
# \boldsymbol\phi \leftarrow \mathcal P(\boldsymbol H^\mathsf{H}\boldsymbol H\boldsymbol\phi) .
# $$
#
# This *generalized power method* needs one small matrix. It never lowers the power: a convex function lies above its tangent plane, and the step goes to the highest allowed point of that plane.
# It moves the direct path's $\phi_0$ too. But a common rotation changes nothing, so we rotate $\phi_0$ back to 1 at the end.

# %%
snr = 1 / s.noise_power
no_sight = s.replace(kappa_db=-np.inf)
h = ris.tone_channels(ris.draw_channel(no_sight, rng)).astype(complex)
gram = h.conj().T @ h

phi = np.ones(R + 1, complex)
for _ in range(200):
    phi = np.exp(1j * np.angle(gram @ phi))
from_power = np.sum(np.log(1 + snr * abs(h @ phi) ** 2))

pgm = ris.optimize_phases(h, snr, method="pgm")
best = ris.optimize_phases(h, snr, method="best")
assert from_power <= best.objective * (1 + 1e-6)

# %% [markdown]
# The search `best` builds on this:
#
# 1. It runs that iteration from many starts.
# 2. The results *race* on the true objective. Each takes 20 gradient steps, the best quarter goes on, and so on
#    until one is left. A small surface gets more starts, since a step is cheap there. There is no race if
#    [the bound](#a-proven-bound) shows that a start is within a thousandth of the optimum.
# 3. The winner climbs on with L-BFGS, a method that learns the curvature as it goes. It works on the angles, so
#    it needs no projection.
# 4. It leaves $\phi_0$ free here as well. A rotation of all elements against the direct path is then one easy
#    step.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
stages = {
    "All ones": pgm.history[0],
    "Most power,\nfrom one start": from_power,
    "After the race": best.history[0],
    "After L-BFGS": best.objective,
}
fig, ax = book.figure(height=3.2)
lines = ax.plot(
    list(stages),
    np.divide(list(stages.values()), len(h)),
    marker="o",
    label="the stages of the multi-start search",
)
lines += [
    ax.axhline(pgm.objective / len(h), color="C1", ls="--", label="where the PGM ends")
]
book.loosely(lines, share=0.02)  # rounding decides which maximum a search ends on
ax.set(ylabel="Objective per row (nats)")
ax.tick_params(axis="x", labelrotation=20)
book.show(
    fig,
    "Plot 10.1. One channel without a line of sight.",
    "A line rises in two steps to a dashed horizontal line, and stays just above it.",
    finding="The cheap search for power does most of the work, and the race nearly all the rest. The PGM ends about as high.",
)

# %% [markdown]
# It is still a local search. [The performance page](../book/performance.md) compares it with the PGM and with the library pymanopt, in objective and in time.
#
# ## A proven bound
#
# We want a number that no $\boldsymbol\phi$ can exceed. Two steps give it. Each replaces the objective by something that is never smaller, and easier to maximize.
# With its best numbers, step 2 gives what the literature calls the bound of the *semidefinite relaxation* (SDR).
#
# **Step 1: replace the logarithm by a straight line.** It is concave, so it lies below its tangent at any point
# $a>0$: $\ln A \le \ln a + A/a - 1$.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
A = np.linspace(0.3, 12, 50)
fig, ax = book.figure(height=2.6)
ax.plot(A, np.log(A), label="ln A")
ax.plot(A, np.log(4) + A / 4 - 1, label="its tangent at a = 4")
ax.set(xlabel="A", ylabel="Nats")
book.show(
    fig,
    "Plot 10.2. The tangent is never below the logarithm. It is close only while a row's A stays near a.",
    "A concave curve, and a straight line that touches it from above.",
)

# %% [markdown]
# Choose one $a_i$ for each row, and put in $A_i = 1+\gamma\lvert z_i\rvert^2$. What remains of eq. (25) is a
# constant plus a quadratic form:
#
# $$
# \begin{aligned}
# f_2(\boldsymbol\phi) &\le \sum_i\Big(\ln a_i + \frac1{a_i} - 1\Big) + \boldsymbol\phi^\mathsf{H}\boldsymbol Q\boldsymbol\phi , \\
# \boldsymbol Q &= \gamma\,\boldsymbol H^\mathsf{H}\operatorname{diag}(1/a_i)\,\boldsymbol H .
# \end{aligned}
# $$
#
# **Step 2: bound the form.** No form exceeds its largest eigenvalue, $\operatorname{eig}_\text{max}$, times
# $\lVert\boldsymbol\phi\rVert^2 = R+1$. We can do better. Every $\lvert\phi_r\rvert=1$, so for any real numbers $q_r$, the form of $\operatorname{diag}(q_r)$
# is exactly $\sum_r q_r$. So write $\boldsymbol Q$ as that diagonal matrix plus the rest, and bound only the rest:
#
# $$
# \boldsymbol\phi^\mathsf{H}\boldsymbol Q\boldsymbol\phi \le \sum_r q_r + (R+1)\operatorname{eig}_\text{max}\big(\boldsymbol Q - \operatorname{diag}(q_r)\big) .
# $$
#
# This holds for *all* $\boldsymbol\phi$, whatever $a_i$ and $q_r$ we pick. Good picks only make it tighter.
#
# **Step 3: pick them from a solution.** Take each $a_i$ as that solution's $A_i$, so that step 1 loses nothing there. $\boldsymbol Q\boldsymbol\phi$ is then the objective's gradient.
# At a maximum, each entry of the gradient points along its $\phi_r$, or else turning that $\phi_r$ would gain. So $(\boldsymbol Q\boldsymbol\phi)_r = q_r\phi_r$, with the real number
# $q_r = \phi_r^*(\boldsymbol Q\boldsymbol\phi)_r$. With these $q_r$, the matrix $\boldsymbol Q - \operatorname{diag}(q_r)$ has the eigenvector $\boldsymbol\phi$, with the eigenvalue 0.
# If it has no positive eigenvalue, step 2 loses nothing either. The solution then meets the bound, and is the global maximum.
#
# That happens with a line of sight. Without one, some rows fade deeply. Their $a_i$ is small, and their steep tangents inflate $\boldsymbol Q$. The library then sets every $a_i$ to the mean of the $A_i$.

# %%
h = ris.tone_channels(ris.draw_channel(ris.Scenario(bs_y_m=0), rng)).astype(complex)
found = ris.optimize_phases(h, 10.0, "best")
phi = found.phases

a = 1 + 10 * abs(h @ phi) ** 2
Q = 10 * h.conj().T @ (h / a[:, None])
q = (phi.conj() * (Q @ phi)).real
largest = np.linalg.eigvalsh(Q - np.diag(q)).max()
bound = np.sum(np.log(a) + 1 / a - 1) + np.sum(q) + len(phi) * largest

book.check("This bound and ris_lib's", bound, found.upper_bound, within=2e-3)
assert found.objective <= found.upper_bound <= bound  # the library tunes q further

# %% jupyter={"source_hidden": true} tags=["hide-input"]
rows = []
for label, scenario in ((f"κ = {s.kappa_db:g} dB", s), ("No line of sight", no_sight)):
    shares = []
    for _ in range(p.trials):
        h = ris.tone_channels(ris.draw_channel(scenario, rng))
        pgm, best = (ris.optimize_phases(h, snr, method) for method in ("pgm", "best"))
        shares.append(np.array([pgm.objective, best.objective]) / best.upper_bound)
    rows.append((label, *(f"{share:.1%}" for share in np.mean(shares, axis=0))))
title = f"Objective as a share of the bound, mean of {p.trials} channels"
book.table(["", "PGM", "multi-start"], rows, title, within=0.5)

# %% [markdown]
# With the paper's line of sight the bound shows that both methods have found the optimum, to the digits
# shown. Without one, a gap remains. Much of it belongs to the bound, as the homework shows.
#
# ## Discrete phase shifts
#
# The bound is for any phases, but real elements switch between 2, 4 or 8 phases. With `bits=`, the optimizer rounds its result to that grid, and
# then improves it element by element. In a simulation the field is `phase_bits`.

# %%
coarse = ris.simulate(
    s.replace(optimizer="best"),
    "tdma",
    {"phase_bits": [1, 2, 3, None]},
    p.trials,
    p.seed,
    metrics="array_gain",  # the received power, with perfect CSI
    progress=False,
)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
gain_db = book.db(coarse["array_gain"].sel(scheme="tdma", stat="mean"))
lost_db = gain_db[3] - gain_db[:3]
fig, ax = book.figure(height=2.8)
bars = ax.bar(["1 bit", "2 bits", "3 bits"], lost_db, width=0.5)
book.loosely(bars, within=0.1)
ax.set(xlabel="Resolution of each element", ylabel="Received power lost (dB)")
book.show(
    fig,
    "Plot 10.3. The cost of discrete phase shifts, against continuous ones.",
    "Three bars that shrink quickly from one bit to three bits.",
    p.trials,
    finding="Two bits cost under 1 dB.",
)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("bits", p)

# %% [markdown]
# ## What we learned
#
# - With a strong line of sight, the PGM meets the bound, so it has found the best phases.
# - Without one, starts from the received power and a race between them end a little above the PGM.
# - Two bits for each element are nearly as good as any phase.
#
# In the library, this is [`transmission/searches.py`](../ris_lib/transmission/searches.py).
#
# ## Exercises
#
# **1.** Rounding to $b$ bits leaves errors of up to $\beta = \pi/2^b$. Use
# [the homework of chapter 1](01_system_model.ipynb#exercises) to predict the loss.
#
# <details><summary>Solution</summary>
#
# The share of the power that is kept is $(\sin\beta/\beta)^2$. The search does somewhat better, since it can
# choose the common phase that suits the grid.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    predicted_db = -book.db(np.sinc(0.5 ** np.arange(1, 4)) ** 2)
    rows = zip((1, 2, 3), predicted_db, lost_db, strict=True)
    book.table(["Bits", "formula", "simulated"], rows, "Power lost in dB", within=0.1)

# %% [markdown]
# **2. Homework: how loose is the bound?** Without a line of sight, the rows' powers $\lvert z_i\rvert^2$ are
# nearly exponentially distributed. Let the SNR be high, so that $A_i \approx \gamma\lvert z_i\rvert^2$.
#
# 1. With one common tangent at the mean of the $A_i$, show that step 1 gives $\ln\mathbb E A$ for each row.
# 2. The true objective is $\mathbb E\ln A$. Find the difference, by integration or by simulation.
# 3. Compare it with the gap between `upper_bound` and `objective` on such a channel.
#
# <details><summary>Solution</summary>
#
# At $a = \mathbb E A$, the terms $A_i/a - 1$ add up to zero, and $\ln a$ is left. Write $A = a\,x$, with $x$
# exponential of mean 1. The difference is $-\mathbb E\ln x = -\int_0^\infty e^{-x}\ln x\,dx$. That is Euler's
# constant, 0.577 nats.
#
# The measured gap is a little smaller, since the search evens out the rows' powers. So step 1 can account for all of it. This suggests that the search
# is much closer to the optimum than the bound can prove.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    euler = -np.mean(np.log(rng.exponential(size=10**6)))
    h = ris.tone_channels(ris.draw_channel(ris.Scenario(kappa_db=-np.inf), rng))
    found = ris.optimize_phases(h, 10.0, "best")
    gap = (found.upper_bound - found.objective) / len(h)
    rows = [("from the tangent", f"{euler:.2f}"), ("measured gap", f"{gap:.2f}")]
    book.table(
        ["", "nats per row"], rows, "One channel, at the paper's sizes", within=0.05
    )
    assert gap < euler

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
book.quoted({"under 1 dB": lost_db[1], "0.577 nats": np.euler_gamma})
