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
# # 6. Passive beamforming
#
# **With the channel estimated, how should the surface be set for the data?**
#
# For one antenna and one subcarrier the answer is easy: [align all the paths](01_system_model.ipynb#the-scene).
# But one setting must serve every antenna, subcarrier and user at once, and they all want different phases.
# Section VI of the paper finds a compromise by a *projected gradient method* (PGM). We derive its
# gradient, test it, and compare the method with grid searches.

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
users = 3
antennas = 20
elements = 64
taps = 32
snr_db = 10
kappa_db = 4
bs_y_m = 0  # the paper has 200; see "The mirror geometry"
trials = 8
seed = 1

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import numpy as np

try:
    import ris_book as book
    import ris_lib as ris
    from ris_lib import paper
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

names = "users antennas elements taps snr_db kappa_db bs_y_m trials seed"
p = book.read_parameters(
    globals(), names, defaults={"bs_y_m": 0, "trials": 8}, has_rates=True
)
s, rng = p.scenario, np.random.default_rng(p.seed)
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers

# %% [markdown]
# ## The problem
#
# In this chapter the base station stands on the surface's normal, and not in the *mirror direction*, that of a specular reflection. Otherwise
# there would be [nothing to optimize](#the-mirror-geometry).
#
# The data use OFDMA: subcarrier $n$ belongs to user $k = n \bmod K$, counted from 0. The paper writes this with a factor $\gamma_k(n)$, which is 1 for the owner and 0 for the others.
# So on a subcarrier, only its owner's channel counts. Take one *row* $i$ for each antenna $m$ and subcarrier $n$. Its entries are the owner's frequency responses over the $R+1$ paths,
#
# $$
# h_{i,r} = \sum_{l=0}^{L-1} g_{k,m,r}(l)\,e^{-j2\pi nl/N} .
# $$
#
# This is $\sqrt N$ times chapter 1's $h$, which gives them the mean power 1. Together they form a matrix $\boldsymbol H$ of $MN$ rows. The base station builds it from its estimate; this chapter uses the true channel.

# %%
g = paper.draw_channel(rng, K, M, R, L, s.kappa_db, s.bs_y_m)
h = np.zeros((M * N, R + 1), complex)  # h[row, path]
for m in range(M):
    for n in range(N):
        owner = n % K
        h[m * N + n] = g[owner, m] @ np.exp(-2j * np.pi * n * np.arange(L) / N)

by_antenna = paper.responses(g)  # the same, as [antenna, subcarrier, path]
book.check("These responses and paper.py's", h, by_antenna.reshape(M * N, R + 1))

# %% [markdown]
# Under the setting $\boldsymbol\phi$, a row's channel is
#
# $$
# z_i = \sum_{r=0}^R h_{i,r}\,\phi_r , \qquad \phi_0 = 1 .
# $$
#
# A data symbol has the power 1, which is the paper's factor $P/N$. So row $i$ has the SNR $\lvert z_i\rvert^2/\sigma^2$. With $A_i = 1+\lvert z_i\rvert^2/\sigma^2$, it can carry
# $\log_2 A_i$ bits in each block, and a block lasts $N+L_\text{CP}$ samples. The
# paper maximizes the sum, the *achievable rate* in bit/s/Hz. It also divides the SNR by a gap to capacity, which we
# set to 1. This is its problem (P1):
#
# $$
# \max_{\boldsymbol\phi}\ f_1 = \frac{\sum_i \log_2 A_i}{N+L_\text{CP}} \tag{23}
# $$
#
# $$
# \text{subject to } \lvert\phi_r\rvert = 1 \text{ for all } r . \tag{24}
# $$
#
# Constant factors do not move the maximum, so (P2) drops them. Its *objective* is in *nats*, the unit of
# the natural logarithm:
#
# $$
# \max_{\boldsymbol\phi}\ f_2 = \sum_i \ln A_i \tag{25}
# $$
#
# $$
# \text{subject to } \lvert\phi_r\rvert = 1 \text{ for all } r . \tag{26}
# $$

# %%
snr = 1 / s.noise_power  # 1/σ², the SNR over one path


def objective(phi: np.ndarray) -> float:
    z = h @ phi
    return np.sum(np.log(1 + snr * abs(z) ** 2))  # (25)


# %% jupyter={"source_hidden": true} tags=["hide-input"]
small = ris.Scenario(1, 2, 2, 2, kappa_db=-np.inf)
rows_of_two = ris.tone_channels(ris.draw_channel(small, 2))
angles = np.linspace(-np.pi, np.pi, 41)
settings = np.exp(1j * np.array(np.meshgrid(0, angles, angles))[:, :, 0])
landscape = np.log1p(10 * abs(np.tensordot(rows_of_two, settings, 1)) ** 2).sum(axis=0)
fig, ax = book.figure(height=3.3)
image = ax.imshow(
    landscape.T,
    origin="lower",
    extent=(-180, 180) * 2,
    interpolation="bicubic",
    aspect="auto",
)
fig.colorbar(image, label="Objective (nats)")
ax.set(xlabel="Phase of element 1 (°)", ylabel="Phase of element 2 (°)")
ax.grid(False)
book.show(
    fig,
    "Plot 6.1. The objective for a surface of two elements and four rows, always at an SNR of 10 dB and without a line of sight. The dark pits are settings at which one row's paths cancel. With many elements we cannot look, and must climb.",
    "A bright landscape over two phases, with several dark pits.",
)

# %% [markdown]
# ## The gradient
#
# To climb, we need the direction in which $f_2$ grows fastest. It is a real function of complex
# variables, so it has no ordinary derivative. *Wirtinger calculus* treats $\phi_r$ and its conjugate
# $\phi_r^*$ as separate variables. Let $\nabla f_2$ hold the derivatives by the $\phi_r^*$. A small step
# $\boldsymbol d$ then changes $f_2$ by $2\operatorname{Re}(\boldsymbol d^\mathsf{H}\nabla f_2)$, so
# $\nabla f_2$ points straight uphill.
#
# The chain rule through the logarithm gives
#
# $$
# \frac{\partial f_2}{\partial\phi_r^*} = \sum_i \frac{1}{\sigma^2 A_i}\,\frac{\partial\lvert z_i\rvert^2}{\partial\phi_r^*} . \tag{27}
# $$
#
# In $\lvert z_i\rvert^2 = z_i z_i^*$, only the second factor depends on $\phi_r^*$:
#
# $$
# \frac{\partial\lvert z_i\rvert^2}{\partial\phi_r^*} = h_{i,r}^*\, z_i . \tag{28}
# $$
#
# Together,
#
# $$
# \frac{\partial f_2}{\partial\phi_r^*} = \sum_i \frac{h_{i,r}^*\, z_i}{\sigma^2 A_i} . \tag{29}
# $$
#
# Each row pulls $\phi_r$ towards the phase that would align path $r$ with that row's sum $z_i$. The
# division by $A_i$ gives the weak rows more say. For all elements at once, with
# the division taken entry by entry,
#
# $$
# \nabla f_2 = \boldsymbol H^\mathsf{H}\,(\boldsymbol z / \boldsymbol A)/\sigma^2 . \tag{30}
# $$


# %%
def gradient(phi: np.ndarray) -> np.ndarray:
    total = np.zeros(R + 1, complex)
    for row in h:
        z = np.sum(row * phi)
        A = 1 + snr * abs(z) ** 2
        total += snr * row.conj() * z / A  # (29)
    return total


# %% [markdown]
# ## Checking the gradient
#
# The paper's (30) prints $h^*$ in front of the sums over antennas and subcarriers. It depends on both, so it
# belongs inside. A numerical test settles such questions. Move by $\pm\xi$ along any direction, and divide
# the change of $f_2$ by $2\xi$. This *central difference* approaches the true slope as $\xi$ shrinks, until
# rounding takes over.

# %%
phi = np.exp(2j * np.pi * rng.random(R + 1))
d = np.exp(2j * np.pi * rng.random(R + 1))


def numerical_slope(xi: float) -> float:
    return (objective(phi + xi * d) - objective(phi - xi * d)) / (2 * xi)


slope = 2 * np.sum(d.conj() * gradient(phi)).real
book.check(
    "The slope from (29) and the numerical one", slope, numerical_slope(1e-6), 1e-5
)
from_file = paper.gradient(by_antenna, phi, s.noise_power)
book.check("This gradient and paper.py's", gradient(phi), from_file)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
z = h @ phi
weights = snr * z / (1 + snr * abs(z) ** 2)
candidates = {
    "eq. (29)": gradient(phi),
    "conjugate forgotten": h.T @ weights,
    "h* outside the sums": h[0].conj() * weights.sum(),
}
steps = np.geomspace(1e-11, 1e-1, 21)
slopes = np.array([numerical_slope(t) for t in steps])
fig, ax = book.figure()
for name, candidate in candidates.items():
    error = abs(2 * np.vdot(d, candidate).real / slopes - 1)
    line = ax.loglog(steps, error, label=name)
    # The left arm is rounding noise, which another processor draws differently.
    rounding = 10 * np.finfo(float).eps * objective(phi) / abs(steps * slopes)
    book.loosely(line, within=rounding * (1 + error), share=0.01)
ax.set(xlabel="Step ξ of the central difference", ylabel="Relative error of the slope")
book.show(
    fig,
    "Plot 6.2. The error of three candidates for the gradient.",
    "One curve forms a deep V. Two others stay flat and high.",
    finding="A right gradient draws a V: rounding sets its left arm, and the curvature its right. A wrong one keeps its error whatever the step.",
)

# %% [markdown]
# ## The algorithm
#
# In iteration $\tau$, step uphill by $\mu$ times the gradient. That leaves the unit circle, so go back to
# it with a *projection* $\mathcal P$:
#
# $$
# \boldsymbol\phi^{(\tau+1)} = \mathcal P\big(\boldsymbol\phi^{(\tau)} + \mu\nabla f_2(\boldsymbol\phi^{(\tau)})\big) . \tag{31}
# $$
#
# It keeps each entry's phase and sets its modulus to 1. For an entry of zero we take 1:
#
# $$
# \mathcal P(\phi_r) = \phi_r/\lvert\phi_r\rvert . \tag{32}
# $$
#
# The step comes from a *backtracking line search*, after Perović and co-authors. It starts at $\mu_0 = 1000$, and is
# halved until the objective gains at least $10^{-5}$ times the squared distance moved. Every accepted step
# is thus uphill. The search ends when a step gains less than $10^{-5}$ of the objective. Here are its first three iterations, from a flat mirror.

# %%
phi = np.ones(R + 1, complex)
for _ in range(3):
    uphill = gradient(phi)
    uphill[0] = 0  # the direct path stays at 1
    mu = 1000
    while mu > 1e-20:
        moved = np.exp(1j * np.angle(phi + mu * uphill))  # (31), (32)
        gain = objective(moved) - objective(phi)
        if gain >= 1e-5 * np.sum(abs(moved - phi) ** 2):
            break
        mu /= 2
    phi = moved
    if gain <= 1e-5 * objective(phi):
        break

from_file = paper.pgm(by_antenna, s.noise_power, iterations=3)
book.check("These phases and paper.py's", phi, from_file)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
no_sight = ris.tone_channels(ris.draw_channel(s.replace(kappa_db=-np.inf), rng))
starts = np.exp(2j * np.pi * rng.random((5, R + 1)))
fig, axes = book.figure(1, 2)
for ax, channel, title in zip(
    axes,
    (h, no_sight),
    (f"Rician factor of {s.kappa_db:g} dB", "No line of sight"),
    strict=True,
):
    for start in starts:
        run = ris.optimize_phases(channel, snr, start=start, tolerance=1e-7)
        assert (np.diff(run.history) >= 0).all()
        line = ax.plot(run.history / len(channel), "-", lw=1)
        if channel is no_sight:  # rounding decides which maximum a search ends on
            book.loosely(line, share=0.02)
    ax.set(xlabel="Iteration", ylabel="Objective per row (nats)", title=title)
    ax.locator_params(axis="x", integer=True)
book.show(
    fig,
    "Plot 6.3. The PGM from five random starts. It never goes down.",
    "Rising curves. In the first panel they meet at once, and in the second they level off at slightly different heights.",
    finding="With a line of sight it needs a few iterations. Without one it needs far more, and ends on different local maxima.",
)

# %% [markdown]
# With the paper's first step, the reflected beam snaps into place almost at once. The explorer uses a
# step of 0.001 and a weak line of sight, so that you can watch the beam leave the mirror direction at 45°.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("beam", p)

# %% [markdown]
# ## Against grid search
#
# The paper's benchmark tries a grid of values for all $R$ phases. With 16 values each, that is
# $16^{64}\approx10^{77}$ settings at $R=64$, which nobody can run. We search exhaustively for small $R$.
# For large $R$ we give one element after another its best value on the grid. This element-by-element search, or *alternating optimization*, is a local method, like the PGM.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
rows, spreads = [], []
for r in (2, 3, R):
    sized = ris.Scenario(1, 4, r, s.taps, kappa_db=s.kappa_db, bs_y_m=s.bs_y_m)
    channels = [
        ris.tone_channels(ris.draw_channel(sized, rng)) for _ in range(p.trials)
    ]
    methods = ["pgm", "elementwise", "exhaustive"] if r <= 3 else ["pgm", "elementwise"]
    means = [
        np.mean([ris.optimize_phases(x, snr, m).objective / len(x) for x in channels])
        for m in methods
    ]
    spreads.append(100 * np.ptp(means) / max(means))
    cells = [f"{mean:.3f}" for mean in means]
    rows.append([r, *cells] if r <= 3 else [r, *cells, "out of reach"])
book.table(
    ["R", "PGM", "element by element", "exhaustive"],
    rows,
    f"Mean objective per row in nats: {p.trials} channels, one user, four antennas",
    within=0.01,
)

# %% [markdown]
# The methods end within 0.5% of each other. At small $R$ the PGM sometimes stops on a local maximum. At
# large $R$ it gains a little from not being confined to a grid.
#
# ## The mirror geometry
#
# In the paper's geometry there is little to optimize: a flat mirror already points at the base station.
# That is why this chapter moved the base station onto the surface's normal, *off the mirror direction*.
#
# The plot compares both places by a second rate. Eq. (23) takes a logarithm for *each antenna*, as if
# every antenna carried its own stream. A real receiver uses *maximum-ratio combining* (MRC), which weights each antenna by the conjugate of its channel. It gets one logarithm for
# each subcarrier $n$: $\log_2(1+\sum_m\lvert z_{m,n}\rvert^2/\sigma^2)$. We optimize (23) as the paper does, and
# report this rate after MRC beside it, as the metric `combining_rate`.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, axes = book.figure(1, 2, 2.6, sharex=True, sharey=True)
for ax, (place, y) in zip(
    axes,
    (("Mirror geometry", 200), (f"Base station at y = {s.bs_y_m:g} m", s.bs_y_m)),
    strict=True,
):
    responses = ris.tone_channels(ris.draw_channel(s.replace(bs_y_m=y), rng))
    settings = {
        "No RIS": np.eye(R + 1)[:1],
        "Random phases": np.exp(2j * np.pi * rng.random((100, R + 1))),
        "Flat mirror": np.ones((1, R + 1)),
        "PGM": ris.optimize_phases(responses, snr).phases[None],
    }
    rates = []
    for tried in settings.values():
        gains = snr * abs(responses @ tried.T) ** 2
        combined = gains.reshape(s.subcarriers, s.antennas, -1).sum(axis=1)
        rates.append(np.log2(1 + combined).sum(axis=0).mean())
    ax.barh(
        list(settings), np.divide(rates, s.subcarriers + s.prefix_length), height=0.6
    )
    ax.set(xlabel="Rate after MRC (bit/s/Hz)", title=place)
ax.invert_yaxis()
book.show(
    fig,
    "Plot 6.4. One channel in each place, with perfect CSI. Random phases are the mean of 100 settings.",
    "Four bars in each of two panels. The bar of the flat mirror is as long as the PGM's in the first, and shorter in the second.",
    finding="In the mirror geometry the PGM adds nothing to a flat mirror. On the surface's normal, it gains much, since a flat mirror there is near random phases.",
)

# %% [markdown]
# ## What we learned
#
# - The gradient is one matrix product, and a numerical check over step sizes tells a right one from a
#   wrong one.
# - The PGM only climbs, and it does about as well as a grid search wherever one can be run. It finds a
#   local maximum; [chapter 10](10_optimizer.ipynb) bounds how far that is from the best.
# - The paper's geometry does not test an optimizer, and its rate is not that of one receiver.
#
# In [`paper.py`](../ris_lib/paper.py), this is `responses`, `objective`, `gradient` and `pgm`. The plots use the library's faster `ris.optimize_phases`, which also has the grid searches.
#
# ## Exercises
#
# **1.** Our PGM stops when an iteration gains less than $10^{-5}$ of the objective. In `ris.simulate` that share is `pgm_tolerance`, and is $10^{-9}$ unless you set it. What does the earlier stop change?
#
# <details><summary>Solution</summary>
#
# The mean rate changes by under 0.2%. The last iterations only creep along a flat crest of the objective.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    sweep = {"elements": [4, 64], "pgm_tolerance": [1e-9, 1e-5]}
    result = ris.simulate(
        None, "printed", sweep, p.trials, p.seed, metrics="rate", progress=False
    )
    full, short = result["rate"].sel(scheme="printed", stat="mean").values.T
    changes = 100 * abs(short / full - 1)
    rows = [(r, f"{change:.2f}") for r, change in zip([4, 64], changes, strict=True)]
    book.table(
        ["R", "change (%)"],
        rows,
        "Change of the mean rate, always in the paper's scene",
        within=0.02,
    )

# %% [markdown]
# **2. Homework: one row, and then a compromise.**
#
# 1. For a single row, find the best phases in closed form, and show that the gradient (29) then has no
#    part along the unit circle.
# 2. Check that the PGM finds the same objective.
# 3. Now let one surface of 64 elements serve 1, 4, 16 and 64 rows of independent complex Gaussian entries. How does the mean
#    gain $\lvert z_i\rvert^2$ change? Explain the trend.
#
# <details><summary>Solution</summary>
#
# The modulus of a sum is largest when all its terms have one phase. The direct path cannot move, so
# $\phi_r = e^{j(\angle h_0 - \angle h_r)}$, and $\lvert z\rvert = \sum_r\lvert h_r\rvert$. Then
# $h_r^* z$ has the phase of $\phi_r$ itself. The gradient points straight outward, and the projection
# undoes any step.
#
# Independent rows want independent phases. Think of giving each of $I$ rows its own $R/I$ elements. That
# row's gain is then of the order $(R/I)^2$, plus about $R$ from the others, whose phases are random for it.
# The PGM does better than this split, but the trend is the same: the gain falls from the order of $R^2$
# towards that of $R$. A surface needs rows that are alike, as a line of sight makes them.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    row = rng.normal(size=(1, 9)) + 1j * rng.normal(size=(1, 9))
    closed_form = np.log(1 + snr * np.sum(abs(row)) ** 2)
    book.check(
        "The closed form and the PGM",
        closed_form,
        ris.optimize_phases(row, snr).objective,
        1e-6,
    )

    gains_db = []
    for count in (1, 4, 16, 64):
        rayleigh = (
            rng.normal(size=(count, 65)) + 1j * rng.normal(size=(count, 65))
        ) / np.sqrt(2)
        phases = ris.optimize_phases(rayleigh, 10.0).phases
        gains_db.append(book.db(np.mean(abs(rayleigh @ phases) ** 2)))
    book.table(
        ["Rows", 1, 4, 16, 64],
        [("Mean gain (dB)", *gains_db)],
        "One draw each",
        within=0.5,
    )

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
book.quoted({"within 0.5%": spreads, "under 0.2%": changes})
