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
# # 12. Less pilot overhead
#
# **Must the frame have a block for every element?**
#
# No, if the cascaded channel has some structure. With a block for each, 64 elements cost nearly a millisecond of airtime at 10 MHz. But the paper draws every
# cascaded channel on its own, which hides two structures that real paths have. All users share the hop from the RIS to the base station, which shortens the frame where there is much
# scattering. Where there is little, the channel is a few plane waves, and 51 blocks train 1024 elements.
#
# The ideas are not ours. Wang, Liu and Cui used the hop that all users share. Hu and Dai
# learned it on a slower timescale. De Araújo, de Almeida and Boyer split the hops by rank-one fits (PARAFAC, or Khatri-Rao factorization). Zhou and co-authors used the plane waves.
# We only join [these](../book/bibliography.md) to a link with unknown CFOs.
#
# **This chapter assumes** users at rest, and a channel with one of those two structures. Each scheme sends the bursts and the anchors of [chapter 9](09_anchored.ipynb#a-frame-with-anchors). You need the singular value decomposition (SVD).

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
users = 3
antennas = 20
elements = 64
taps = 32
snr_db = 10
kappa_db = 4
channels = None  # a MATLAB, NumPy or HDF5 file for the table of refresh blocks
layout = None  # what it holds, such as "g: H(antenna, user, path, tap)"
channel_taps = None  # cuts or pads it
trials = 4  # of the live runs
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

names = "users antennas elements taps snr_db kappa_db channels layout channel_taps trials seed"
p = book.read_parameters(globals(), names, defaults={"trials": 4})
s, rng = p.scenario, np.random.default_rng(p.seed)
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers

# %% [markdown]
# ## Two hops
#
# A cascaded channel is two *hops* in a row: from the user to the element, and from there to the antenna. The second
# is the same for every user.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.show(
    book.drawings.two_hops(),
    "Plot 12.1. The paths over one element. Its K × M paths are made of only K + M hops.",
    "Three users send to one element, which sends on to five antennas.",
)

# %% [markdown]
# With `profile="two_hop"`, the first hop has $\lfloor L/2\rfloor$ taps and the second has
# $L-\lfloor L/2\rfloor+1$, so that their convolution has $L$. Each follows the paper's model, with its own line
# of sight. The direct path is as before.
#
# A convolution becomes a product after a DFT of length $L$. So on each of its bins $n$, the response over element
# $r$ is
#
# $$
# h_{k,m,r}(n) = \alpha_{k,r}(n)\,\beta_{m,r}(n) ,
# $$
#
# with $\alpha$ for the first hop and $\beta$ for the second. Write these as a matrix, with a row for each user and
# a column for each antenna. Every row is a multiple of the same vector $\boldsymbol\beta_r$, the element's
# spatial *signature* across the antennas. The matrix has *rank one*.

# %%
s = s.replace(profile="two_hop")
g = ris.draw_channel(s, rng).astype(complex)
element, n = 1, 0
matrix = np.fft.fft(g[:, :, element])[:, :, n]  # (user, antenna)
print("singular values:", np.linalg.svd(matrix, compute_uv=False).round(3))

# %% [markdown]
# ## A fit of rank one
#
# An estimate of this matrix has noise in all $KM$ entries, while the truth has only $K+M-1$ free numbers. The
# nearest matrix of rank one keeps the largest singular value $\psi_1$, and drops the others. Noise spreads evenly over all $KM$ dimensions, and the fit keeps only what falls into those $K+M-1$. That leaves about the
# share
#
# $$
# \frac{K+M-1}{KM}
# $$
#
# of the noise, which promises a gain of 4.4 dB. The scheme `rank_one` does this to the estimate of
# [the anchored scheme](09_anchored.ipynb). Here is one element.

# %%
anchored = ris.get_scheme("anchored")
cfo = rng.uniform(-0.45, 0.45, K)
received = ris.receive(anchored.frames(s)[0], g, cfo, s.noise_power, rng)
h = np.fft.fft(anchored.estimate(received, s).g[:, :, element])
for n in range(L):
    left, psi, right = np.linalg.svd(h[:, :, n])
    h[:, :, n] = psi[0] * np.outer(left[:, 0], right[0])

library = ris.get_scheme("rank_one").estimate(received, s).g
book.check("This fit and ris_lib's", np.fft.ifft(h), library[:, :, element])

# %% jupyter={"source_hidden": true} tags=["remove-cell"]
book.mark()

# %% [markdown]
# ## A refresh frame
#
# The RIS and the base station do not move, so the signatures stay the same while users come and go. Once a long
# frame has shown them, only the $\alpha_{k,r}$ are new. That is $R$ unknowns for each user and bin, besides $M$ for
# the direct path. Every block brings $M$ equations.
#
# So the scheme `refresh` lets several elements share one sequence of coefficients over the blocks. Its frame has
# $B$ blocks of bursts, 12 by default. The last repeats the first, as an anchor for the CFO. The other $B-1$ use a DFT of that size.
# Row 0 serves the direct path, and the elements take the other rows in rotation.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
short = s.replace(refresh_blocks=max(12, ris.least_refresh_blocks(s)))
refresh = ris.get_scheme("refresh")
(frame,) = refresh.frames(short)
fig, ax = book.figure(height=3.2)
degrees = np.degrees(np.angle(frame.patterns[:22] * np.exp(1e-9j))).round()
image = ax.imshow(degrees, cmap="twilight", vmin=-180, vmax=180, aspect="auto")
fig.colorbar(image, label="Phase (°)", ticks=[-180, 0, 180])
ax.set(xlabel="Block b", ylabel="Path r")
ax.locator_params(integer=True)
ax.grid(False)
book.show(
    fig,
    "Plot 12.2. The patterns of the refresh frame, for the first paths. The last block repeats the first.",
    "A grid of phases in which the same ten rows come again and again.",
    finding="Elements 1, 11, 21, … do the same, and so form a group.",
)

# %% [markdown]
# Undoing the small DFT gives, for each *group* of elements, the sum of their paths. For one user and bin, that sum is
# a vector over the antennas:
#
# $$
# \boldsymbol y = \sum_{r \text{ in the group}} \alpha_{r}\,\boldsymbol\beta_r + \boldsymbol v = \boldsymbol S\boldsymbol\alpha + \boldsymbol v .
# $$
#
# The columns of $\boldsymbol S$ are the known signatures. A group of six or seven elements and twenty antennas make
# this an ordinary least-squares problem. Two signatures can be nearly alike, so we add a ridge $\zeta$, the noise power
# over that of a path:
#
# $$
# \hat{\boldsymbol\alpha} = (\boldsymbol S^\mathsf{H}\boldsymbol S + \zeta\boldsymbol I)^{-1}\boldsymbol S^\mathsf{H}\boldsymbol y .
# $$
#
# A group may have at most $M$ members, so $B \ge \lceil R/M\rceil + 2$. Every user must also lead a block, so
# $B \ge K+1$. Below, one *other* user's channel serves as the signatures, since $\alpha$ absorbs their scale. We
# leave out the noise, so that no ridge is needed.

# %%
blocks = max(12, ris.least_refresh_blocks(s))
quiet = s.replace(refresh_blocks=blocks, snr_db=np.inf)
one_more = ris.Scenario(users=K + 1, antennas=M, elements=R, taps=L, profile="two_hop")
everyone = ris.draw_channel(one_more, rng)
g, other_user = everyone[:K], everyone[K:]

n = L // 2  # the bin
y, signatures = np.zeros(M, complex), []
for r in range(1, R + 1, blocks - 2):  # the group of element 1
    y += np.fft.fft(g[0, :, r])[:, n]  # user 1
    signatures.append(np.fft.fft(other_user[0, :, r])[:, n])
alpha = np.linalg.lstsq(np.transpose(signatures), y)[0]
element_1 = alpha[0] * signatures[0]

refresh = ris.get_scheme("refresh")
received = ris.receive(refresh.frames(quiet)[0], g, cfo)
library = refresh.estimate(received, quiet, earlier=other_user).g
book.check("This and ris_lib's", element_1, np.fft.fft(library[0, :, 1])[:, n], 1e-3)

# %% [markdown]
# In `ris.simulate`, `refresh` never sees a true hop. Each trial first sends a long frame, with other users' hops, other
# CFOs and its own noise, and estimates the signatures by `rank_one`. **That earlier frame costs 8840 samples,** once.
# [Chapter 13](13_moving.ipynb#two-timescales) spreads this cost over time.
#
# ## Accuracy against airtime
#
# Two simpler ways to train are common. *On/off patterns*, the scheme `on_off`, switch on one element in each block, which
# [Jensen and De Carvalho](../book/bibliography.md) showed to be far noisier than DFT patterns. *Grouping neighbours*, the scheme `grouped` after
# [Yang and co-authors](../book/bibliography.md), sets a tile of adjacent elements alike and learns only their sum. We give both
# the bursts and the anchors of chapter 9.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
full, grouped, lengths = (
    book.results(name, p) for name in ("full_frames", "grouped", "refresh")
)
fig, ax = book.figure(height=4.2)
for run in (lengths, grouped, full):
    for name in run.data.scheme.values.tolist():
        point = run.data.sel(scheme=name, stat="mean")
        look = book.style(name) | {"label": book.words(name), "ms": 7}
        look |= {"linestyle": ""} if run is full else {}
        ax.plot(point["samples"], book.db(point["reflected_nmse"]), **look)
ax.set(
    xlabel="Samples on air", ylabel="Mean cascaded-channel NMSE (dB)", xlim=(0, None)
)
book.show(
    fig,
    f"Plot 12.3. Error against pilot overhead. The refresh frame has {lengths.data.refresh_blocks.min().item()} to {lengths.data.refresh_blocks.max().item()} blocks, and its earlier frame is not counted. The tiles of grouped neighbours have up to {min(grouped.data.group_size.max().item(), R)} elements.",
    "The curve of the refresh frame falls steeply at the far left. Grouping stays at the top. Among the full frames, the rank-one fit is lowest and on/off patterns are highest.",
    full,
)

# %% [markdown]
# With 12 blocks, the refresh frame reaches −23 dB on 1560 samples. The paper's method takes 8450 samples for −11 dB.
# On the full frame, the fit of rank one gains 4.3 dB.
#
# Grouping is short too, but it learns only sums, and these elements have independent channels.
#
# ## Where the refresh frame breaks
#
# The antennas can tell the members of a group apart only if their signatures differ. That takes *scattering* between the
# RIS and the base station. Over a pure line of sight, a distant surface is one point, and all signatures are the same.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
sight = book.results("refresh_sight", p)
fig, ax = book.figure(height=3.1)
book.curves(ax, sight, "reflected_nmse", "kappa_db")
book.show(
    fig,
    f"Plot 12.4. The error against the line of sight of both hops. The refresh frame has {book.setting(sight, 'refresh_blocks')} blocks.",
    "The refresh frame's error rises far above the nearly flat line of the full frame.",
    sight,
    finding="The stronger the line of sight, the less the refresh frame can tell the elements apart.",
)

# %% [markdown]
# This matters, because a surface is often put up *so that* it sees the base station.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("refresh", p)

# %% [markdown]
# ## How many refresh blocks does your channel need?
#
# The table is for the [ray-traced canyon](11_realistic.ipynb#a-ray-traced-street-canyon), whose surface sees the base station. Set `channels` to get it for [your own file](../book/channels.md). With a file,
# the earlier frame sees the same signatures, but other gains on the users' side. If the channel
# lacks the structure, `rank_one` and `refresh` warn of it.

# %%
site = p.channels or ris.load_channels(book.CANYON)
least = ris.least_refresh_blocks(ris.Scenario(site.users, site.antennas, site.elements))
counts = np.unique(np.geomspace(least, site.elements + 2, 8).round())
needs = ris.simulate(
    {"snr_db": s.snr_db},
    "refresh",
    {"refresh_blocks": counts},
    p.trials,
    p.seed,
    channels=site,
    metrics="reflected_nmse",
    progress=False,
).sel(scheme="refresh", stat="mean")
title = "Your file" if p.channels else "The street canyon, at its own sizes"
errors_db = book.db(needs["reflected_nmse"])
rows = zip(needs.refresh_blocks.values, needs["samples"].values, errors_db, strict=True)
book.table(["Blocks", "samples", "cascaded-channel NMSE (dB)"], rows, title)

# %% [markdown]
# In the canyon, 12 blocks are far too few. It takes about twice as many to match the error of Plot 12.3.
#
# ## Angular-domain estimation
#
# For a large surface that sees the base station, the paper's frame is very long, and the refresh frame fails. But such a channel is *sparse* in the
# *angular domain*, which compressed sensing can use. A *plane wave* changes its phase by a fixed step from each element to the next, along the rows and along the
# columns. So in a two-dimensional DFT over the surface, each wave is one peak.
#
# ### Sparse Bayesian learning
#
# Take one user, one antenna and one tap, and leave out the direct path. The elements' channels $\boldsymbol g$ are a sum of plane waves, $\boldsymbol g = \boldsymbol F\boldsymbol x$.
# Each column of $\boldsymbol F$ is the wave from one direction, and $\boldsymbol x$ holds their amplitudes, of which most are zero. $B$ blocks with the patterns $\boldsymbol\Phi$ give $B$ numbers:
#
# $$
# \boldsymbol z = \boldsymbol\Phi^\mathsf{T}\boldsymbol F\boldsymbol x + \boldsymbol v = \boldsymbol A\boldsymbol x + \boldsymbol v .
# $$
#
# The patterns are random, so each hears every direction at once. With fewer blocks than directions, many $\boldsymbol x$ fit these numbers. We want one with few entries.
#
# **Step 1: suppose that we knew each direction's power.** Let the amplitude of direction $d$ be Gaussian, with the power $P_d$. With $\boldsymbol a_d$ for its column of $\boldsymbol A$, the numbers $\boldsymbol z$ then have the covariance
#
# $$
# \boldsymbol C = \sigma^2\boldsymbol I + \sum_d P_d\,\boldsymbol a_d\boldsymbol a_d^\mathsf{H} ,
# $$
#
# and the LMMSE estimate of an amplitude is $\hat x_d = P_d\,\boldsymbol a_d^\mathsf{H}\boldsymbol C^{-1}\boldsymbol z$. That is chapter 9's solve with the ridges $\sigma^2/P_d$, rewritten by the matrix inversion lemma. A direction without power gets the amplitude zero.
#
# **Step 2: learn the powers.** Choose those under which $\boldsymbol z$ is most likely. Its log-likelihood is $-\ln\det\boldsymbol C - \boldsymbol z^\mathsf{H}\boldsymbol C^{-1}\boldsymbol z$, plus a constant.
# A small rise of $P_d$ changes $\boldsymbol C$ by $\partial\boldsymbol C = \boldsymbol a_d\boldsymbol a_d^\mathsf{H}$ times that rise. Now $\ln\det\boldsymbol C$ changes by $\operatorname{tr}(\boldsymbol C^{-1}\partial\boldsymbol C)$, and $\boldsymbol C^{-1}$ by $-\boldsymbol C^{-1}\partial\boldsymbol C\,\boldsymbol C^{-1}$. So the derivative by $P_d$ is
#
# $$
# \lvert\boldsymbol a_d^\mathsf{H}\boldsymbol C^{-1}\boldsymbol z\rvert^2 - \boldsymbol a_d^\mathsf{H}\boldsymbol C^{-1}\boldsymbol a_d .
# $$
#
# The first term is how much of direction $d$ the samples show. The second is the mean of the first, if the powers are right. Their ratio exceeds 1 where the power should rise, and equals 1 at the maximum. So multiply each power by it, and repeat:
#
# $$
# P_d \leftarrow P_d\,\frac{\lvert\boldsymbol a_d^\mathsf{H}\boldsymbol C^{-1}\boldsymbol z\rvert^2}{\boldsymbol a_d^\mathsf{H}\boldsymbol C^{-1}\boldsymbol a_d} .
# $$
#
# Once a few directions explain the samples, the others show less than is expected of them, and their powers shrink to zero. This is the *sparse Bayesian learning* of [Wipf and Rao](../book/bibliography.md).
# Here it finds two waves on a row of 32 elements, from 12 blocks.

# %%
draws = np.random.default_rng(0)
F = np.exp(-2j * np.pi * np.outer(np.arange(32), np.arange(32)) / 32)
row = F[:, 5] + 0.5j * F[:, 20]  # the channel: waves from the directions 5 and 20
patterns = draws.choice([-1, 1], size=(32, 12))  # (element, block)
noise_power = 0.1
z = patterns.T @ row + draws.normal(size=(12, 2)) @ [1, 1j] * np.sqrt(noise_power / 2)

A = patterns.T @ F
powers, history = np.ones(32), []
for _ in range(30):
    C = noise_power * np.eye(12) + A @ np.diag(powers) @ A.conj().T
    C_inverse = np.linalg.inv(C)
    x_hat = powers * (A.conj().T @ C_inverse @ z)  # step 1
    for d in range(32):  # step 2
        shown = abs(A[:, d].conj() @ C_inverse @ z) ** 2
        expected = (A[:, d].conj() @ C_inverse @ A[:, d]).real
        powers[d] *= shown / expected
    history.append(powers.copy())

book.check("The estimate and the true channel", F @ x_hat, row, within=0.1)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, ax = book.figure(height=2.8)
for rounds, marker in ((1, "."), (3, "x"), (30, "o")):
    shown = book.db(np.maximum(history[rounds - 1], 1e-5))
    ax.plot(shown, marker, ls="", label=f"after round {rounds}")
ax.set(xlabel="Direction d", ylabel="Learned power (dB)")
book.show(
    fig,
    "Plot 12.5. The powers of the small case, as they are learned. The smallest are drawn at the bottom edge.",
    "At first the points are scattered. In the end two stand high, and nearly all others lie at the bottom.",
    finding="The two true directions keep their power, and the others lose theirs.",
)

# %% [markdown]
# ### On a large surface
#
# The scheme `angular` is told how many elements a row has, and nothing else of the geometry. It adds four things to the small case:
#
# 1. **The frame.** It sends the bursts and the anchors of chapter 9 under the random patterns. They give the CFOs, and each block's effective channel.
# 2. **The direct path.** That is the same in every block, so it takes off the mean over the blocks.
# 3. **Many antennas and taps.** Each has its own $\boldsymbol z$, but all share the directions. Any weighted sum of those $\boldsymbol z$ is then made of the same directions. So an SVD first reduces them to the few sums that stand above the noise, and step 2 averages its numerator over those.
# 4. **A finer grid.** A real wave lies between two directions of the grid. So it starts with twice as many directions along each axis, and then splits each one that is left into nine.
#
# Our example is the street of [chapter 11](11_realistic.ipynb#a-ray-traced-street-canyon), traced again for 32×32 elements, to depth 4. The elements lie at half a wavelength, and the surface faces halfway between the users and the base station.
# Each hop is spread over them as plane waves, so the file has no near field.

# %%
street = ris.load_channels(book.CANYON_1024).g[0]  # each user scaled to 1 a path
large = ris.Scenario(3, 16, 1024, street.shape[3], snr_db=-5, angular_blocks=51)
angular = ris.get_scheme("angular")
received = ris.receive(
    angular.frames(large)[0], street, [0.3, -0.2, 0.1], large.noise_power, rng
)


def by_direction(g: np.ndarray) -> np.ndarray:
    """Return user 1's power over a twice-oversampled grid of directions."""
    over_surface = g[0, :, 1:].reshape(16, 32, 32, -1)  # (antenna, row, column, tap)
    spectrum = np.fft.fft2(over_surface, (64, 64), axes=(1, 2))
    return np.fft.fftshift((abs(spectrum) ** 2).sum(axis=(0, 3)))


true, found = by_direction(street), by_direction(angular.estimate(received, large).g)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, axes = book.figure(1, 2, 3.2, sharey=True)
for ax, power, title in zip(
    axes, (true, found), ("True", "From 51 blocks"), strict=True
):
    shown = np.maximum(book.db(power / true.max()), -25)
    image = ax.imshow(shown, vmin=-25, vmax=0, extent=(-0.5, 0.5, 0.5, -0.5))
    ax.set(
        title=title,
        xlabel="Step along a row (cycles)",
        ylabel="Step along a column (cycles)",
    )
    ax.grid(False)
    ax.label_outer()
fig.colorbar(image, label="Power (dB)")
book.show(
    fig,
    "Plot 12.6. One user's channel in the angular domain, always on the street with 1024 elements.",
    "Two nearly equal dark squares, each with a few bright spots.",
    finding="A few peaks hold nearly all of its power, and the estimate finds them.",
)

# %% [markdown]
# In the table, the users send 23 dBm, with the gains that the file gives them. Grouping gets the same 51 blocks, by setting runs of 22 elements alike.
# The achievable rate (23) hardly depends on the CSI, so the last column shows the power that a user receives if the surface serves it alone. Both are against perfect CSI, and neither pays for the training.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
ours, rivals = book.load("angular_canyon"), book.load("angular_rivals")
points = [ours.sel(scheme="angular", angular_blocks=n) for n in ours.angular_blocks]
points += [rivals.sel(scheme=name) for name in rivals.scheme]
rows = [
    (
        book.words(at.scheme.item()),
        at["samples"].item() // 126,
        book.db(at["reflected_nmse"]),
        100 * (at["rate"] / at["rate_perfect"]).item(),
        book.db(at["power_share"]),
    )
    for at in (point.sel(stat="mean") for point in points)
]
header = ["", "blocks", "cascaded-channel NMSE (dB)", "rate (%)", "power (dB)"]
book.table(
    header,
    rows,
    f"The street at 23 dBm, as means of {ours.trials} stored trials",
    is_stored=True,
)

# %% [markdown]
# With a twentieth of the blocks, the angular-domain estimate gets 99.5% of the rate. But plain grouping gets 83%, and no surface at all 60%, so judge by the power.
# The paper's method has a useless NMSE here, and yet nearly all the power. A beam needs far less than the whole channel, as [chapter 14](14_what_to_build.ipynb#why-patterns-of-1-break-it) shows.
#
# ### Where it breaks
#
# The more waves there are, the less sparse is the channel. To vary their number, we take `profile="rays"`: each hop has a line of sight and some scattered plane waves, from random directions.
# A wave over the first hop can go on along any wave of the second, so their numbers multiply.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
rich = book.Run(book.load("angular_scattering"))
fig, ax = book.figure(height=3.1)
book.curves(ax, rich, "reflected_nmse", "rays")
book.show(
    fig,
    "Plot 12.7. The error of 51 blocks on 1024 elements, with 16 antennas and 16 taps, at an SNR of −5 dB.",
    "A curve that rises with the number of waves.",
    rich,
    finding="Rich scattering is not sparse, and the error rises.",
)

# %% [markdown]
# The scheme also presumes distant users, whose waves are plane, and the right length of a row. It tests its premises without knowing the truth: it fits the directions to five sixths of the patterns, and predicts what the others should have received.
# If that misses over a fifth of their power, it warns.
#
# ## What we learned
#
# - All users share the hop from the RIS to the base station. Using that gains accuracy for no airtime at all.
# - With enough antennas and scattering on that hop, a frame of a few blocks can refresh the whole channel, CFOs included.
# - With little scattering and distant users, a few dozen random patterns find the channel's directions, even on a large surface.
#
# In the library, this is [`schemes/low_rank.py`](../ris_lib/schemes/low_rank.py),
# [`schemes/angular.py`](../ris_lib/schemes/angular.py) and [`schemes/grouped.py`](../ris_lib/schemes/grouped.py).
#
# ## Exercises
#
# **1. Homework: predict the error of the refresh frame.** Leave out the line of sight, so that the signatures are
# independent Gaussian vectors, and take them as known. For such an $M\times G$ matrix, the diagonal of
# $(\boldsymbol S^\mathsf{H}\boldsymbol S)^{-1}$ has the mean $1/(M-G)$.
#
# 1. A full frame of $B$ blocks has an NMSE of about $\sigma^2/B$. Use this to show that the refresh frame has about
#    $\sigma^2/\big(B\,(M-G)\big)$, with $G = R/(B-2)$ elements in a group.
# 2. Compare this with a simulation, for 8, 12 and 34 blocks.
# 3. The simulation is worse, and more so for many blocks. What did we leave out?
#
# <details><summary>Solution</summary>
#
# The sum over a group has the noise $\sigma^2/B$ at each antenna. Least squares leaves each $\alpha$ the error
# $\sigma^2/(B(M-G))$. Signatures and gains have the mean power 1, so that is also the NMSE.
#
# We took the signatures as known. But they come from an earlier frame, whose own error is near $-31$ dB, and goes straight
# into the result. With 34 blocks the formula lies far below that, so the earlier frame sets the limit. With fewer blocks,
# the signatures' errors also leak between the members of a group, and the bursts amplify the noise a little.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    blocks = np.array([8, 12, 34])
    scattered = ris.Scenario(profile="two_hop", kappa_db=-np.inf)
    sweep = {"refresh_blocks": blocks}
    result = ris.simulate(
        scattered, "refresh", sweep, 4, p.seed, metrics="reflected_nmse", progress=False
    )
    simulated_db = book.db(result["reflected_nmse"].sel(scheme="refresh", stat="mean"))
    members = 64 / (blocks - 2)
    formula_db = book.db(scattered.noise_power / (blocks * (20 - members)))
    rows = zip(blocks, formula_db, simulated_db, strict=True)
    book.table(
        ["Blocks", "formula", "simulated"],
        rows,
        "Cascaded-channel NMSE in dB, at the paper's sizes",
    )

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
if not full.fresh:
    share = 100 * (ours["rate"] / ours["rate_perfect"]).sel(stat="mean")

    def mean_db(run: book.Run, **where: object) -> float:
        return book.db(run.data["reflected_nmse"].sel(stat="mean", **where)).item()

    book.quoted(
        {
            "gain of 4.4 dB": book.db(K * M / (K + M - 1)),
            "8840 samples": anchored.samples(s),
            "−23 dB on 1560 samples": [
                mean_db(lengths, refresh_blocks=12),
                frame.samples,
            ],
            "8450 samples": full.data["samples"].sel(scheme="printed"),
            "for −11 dB": mean_db(full, scheme="printed"),
            "gains 4.3 dB": mean_db(full, scheme="anchored")
            - mean_db(full, scheme="rank_one"),
            "gets 99.5%": share.sel(angular_blocks=51),
            "grouping gets 83%": 100
            * (rivals["rate"] / rivals["rate_perfect"]).sel(
                scheme="grouped", stat="mean"
            ),
            "at all 60%": 100
            * (rivals["rate"] / rivals["rate_perfect"]).sel(
                scheme="no_ris", stat="mean"
            ),
        }
    )
