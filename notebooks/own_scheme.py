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
# # Your own ideas
#
# Most ideas begin as an edit to `paper.py`, and [the first section](#from-your-copy-of-the-plain-file) runs such an edit in `simulate`. Each further one puts an idea through `simulate` as a plain function, and checks it against something
# independent. Your function gets the same draws as the built-in schemes, and the same intervals, [workers and checkpoints](../book/large_runs.md).
#
# | You bring | Pass it as | It is called as | It returns |
# |---|---|---|---|
# | Pilots | `Scheme(name, frame=f)` | `f(scenario)` | a `Frame` |
# | A CFO estimator | `Scheme(…, estimate_cfo=f)` | `f(seen)` | (user,) |
# | A channel estimator | `Scheme(…, estimate_channel=f)` | `f(seen, cfo)` | (user, antenna, path, tap) |
# | Passive beamforming | `Scheme(…, choose_phases=f)` | `f(g, scenario, rng)` | (path,) |
# | A metric | `simulate(…, metrics=[f])` | `f(one)` | a number |
# | A channel model | `simulate(…, channels=f)` | `f(scenario, rng)` | (user, antenna, path, tap) |
# | A real surface | `simulate(…, surface=f)` | `f(coefficients, rng)` | (element, pattern) |
# | A receiver's front end | `simulate(…, frontend=f)` | `f(samples, rng)`, or `f(samples, rng, times)` | (antenna, sample) |
# | Data and a detector | a metric that calls `one.send(x)` | `f(one)` | a number |
#
# Path 0 is the direct one, and path $r$ is the cascaded channel over element $r$. Random numbers come from `rng`, or from `one.rng()` in a metric.
#
# **To sweep a parameter of your own,** give your function an argument, as in `f(seen, cfo, decay=2)`. Then `sweep={"decay": [1, 8]}` passes it to
# every function that has it, unless `functools.partial` has fixed it there.

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
users = 3
antennas = 20
elements = 16
taps = 16
trials = 40
seed = 1
workers = 2

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat
from scipy.special import erfc

try:
    import ris_book as book
    import ris_lib as ris
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

p = book.read_parameters(
    globals(),
    "users antennas elements taps trials seed workers",
    defaults={"elements": 16, "taps": 16, "trials": 40},
)
s = p.scenario
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers

# %% [markdown]
# Every run below has the same trials and seed, which `p` holds. `s` is the scenario, and `K`, `M`, `R`, `L` and `N` are its sizes.
# In a script of your own, take the imports from the folded set-up, and write `s = ris.Scenario(users=3)` and `ris.simulate(…, trials=40, seed=1)`.

# %%
simulate = partial(
    ris.simulate,
    trials=p.trials,
    seed=p.seed,
    workers=p.options["workers"],
    progress=False,
)
tdma = ris.get_scheme("tdma")

# %% [markdown]
# ## From your copy of the plain file
#
# [Download `paper.py`](../book/paper_file.md), save it as `my_paper.py` beside your script, and edit it. Our edit is one line of `staircase_channel`. Its ridge acts only on the scattered taps,
# so we tell it their power at κ = 4 dB:
#
# ```python
# tap_power = len(patterns) / taps / (1 + 10**0.4)
# ```

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide how this page makes that copy", "code_prompt_show": "Show how this page makes that copy"} tags=["hide-cell"]
line, scratch = "tap_power = len(patterns) / taps", tempfile.TemporaryDirectory()
source = Path(ris.paper.__file__).read_text("utf-8")
edited_source = source.replace(line, f"{line} / (1 + 10**0.4)")
Path(scratch.name, "my_paper.py").write_text(edited_source, "utf-8")
sys.path.append(scratch.name)  # a my_paper.py of your own comes first

# %% [markdown]
# A few small functions join your file to the engine, and they stay the same for any edit to the staircase or its estimators. An estimator gets `seen`, which holds the frame and the received samples.
# Those have the axes (block, sample, antenna), where the plain file has (antenna, block, sample). This frame keeps every sample, so each block starts with its prefix, as it does there.

# %%
import my_paper


def plain_sizes(s: ris.Scenario) -> tuple[int, int, int]:
    if s.guard or s.prefix or s.patterns != "dft":
        raise ValueError("my_paper.py has its own prefix and patterns, and no guard.")
    return s.users, s.elements, s.taps


def my_frame(s: ris.Scenario) -> ris.Frame:
    pilots = my_paper.staircase_pilots(*plain_sizes(s))
    patterns, prefix = my_paper.dft_patterns(s.elements), my_paper.prefix_length(s.taps)
    return ris.Frame(pilots, patterns, s.taps, prefix, prefix_from="start")


def my_cfo(seen: ris.Observation) -> np.ndarray:
    y = seen.samples.transpose(2, 0, 1)  # y[antenna, block, sample]
    return my_paper.staircase_cfo(y, seen.frame.users, seen.frame.taps)


def my_channel(seen: ris.Observation, cfo: np.ndarray) -> np.ndarray:
    y, frame = seen.samples.transpose(2, 0, 1), seen.frame
    sent = my_paper.add_prefix(frame.pilots, frame.prefix, copied_from="start")
    return my_paper.staircase_channel(
        y, sent, frame.patterns, cfo, frame.taps, seen.noise_power
    )


edited = ris.Scheme("My edit", my_frame, my_cfo, my_channel)

# %% [markdown]
# **Check these functions first.** Let your file run a whole training by itself. Then make the same samples again, from the same seed, and give them to the scheme. The two estimates must agree.

# %%
g, cfo = ris.draw_channel(s, 0), np.linspace(-0.3, 0.3, K)
_, plain = my_paper.train("printed", np.random.default_rng(0), g, cfo, s.noise_power)

frame, rng = my_frame(s), np.random.default_rng(0)
sent = my_paper.add_prefix(frame.pilots, frame.prefix, copied_from="start")
y = my_paper.receive(rng, sent, frame.prefix, frame.patterns, g, cfo, s.noise_power)
found = edited.estimate(y.reshape(M, -1), s)
book.check("The scheme's estimate and my_paper.py's", found.g, plain)

# %% [markdown]
# **Then run it beside the original.** A result has each metric's mean with its 95% interval, along the axis `stat`, and also every trial. All schemes meet the same channels and CFOs.
# With `listen=None` the original keeps every sample too, and so meets the same noise. The interval of the difference is then far narrower than that of either mean.

# %%
printed = ris.get_scheme("printed")
original = replace(printed, frame=lambda s: replace(printed.frame(s), listen=None))
result = simulate(s, [edited, original])

nmse = result["cir_nmse"].sel(stat=["mean", "low", "high"])  # (scheme, stat)
rows = [(name, *book.db(nmse.sel(scheme=name))) for name in ("My edit", "printed")]
book.table(["", "mean", "from", "to"], rows, "Channel NMSE in dB")

ours, theirs = book.db(result["cir_nmse_trials"])  # each (trial,)
gain, reach = np.mean(theirs - ours), 2 * np.std(theirs - ours) / np.sqrt(p.trials)
print(f"Trial by trial, the edit gains {gain:.2f} ± {reach:.2f} dB.")

# %% [markdown]
# The baselines, the PGM and the channel are joined in the same way. OFDMA sends a frame for its CFOs first, which a scheme takes as `sync`.


# %% mystnb={"code_prompt_hide": "Hide the code for those", "code_prompt_show": "Show the code for those"} tags=["hide-cell"]
def plain_frame(pilots_of: object, s: ris.Scenario, prefix: int = 0) -> ris.Frame:
    patterns = my_paper.dft_patterns(s.elements)
    return ris.Frame(pilots_of(*plain_sizes(s)), patterns, s.taps, prefix)


def plain_cfo(estimator: object, seen: ris.Observation) -> np.ndarray:
    return estimator(seen.samples.transpose(2, 0, 1), seen.frame.users, seen.frame.taps)


def plain_channel(
    estimator: object, seen: ris.Observation, cfo: np.ndarray
) -> np.ndarray:
    y = seen.samples.transpose(2, 0, 1)
    return estimator(y, seen.frame.pilots, seen.frame.patterns, cfo)


def my_channels(s: ris.Scenario, rng: np.random.Generator) -> np.ndarray:
    sizes = s.users, s.antennas, s.elements, s.taps
    return my_paper.draw_channel(rng, *sizes, s.kappa_db, s.bs_y_m)


my_tdma = ris.Scheme(
    "tdma",
    frame=partial(plain_frame, my_paper.tdma_pilots),
    estimate_cfo=partial(plain_cfo, my_paper.tdma_cfo),
    estimate_channel=partial(plain_channel, my_paper.tdma_channel),
    choose_phases=lambda g, s, rng: my_paper.pgm(my_paper.responses(g), s.noise_power),
)
my_ofdma = ris.Scheme(
    "ofdma",
    sync=partial(plain_frame, my_paper.ofdma_cfo_pilots),
    frame=lambda s: plain_frame(
        my_paper.ofdma_pilots, s, my_paper.prefix_length(s.taps)
    ),
    estimate_cfo=partial(plain_cfo, my_paper.ofdma_cfo),
    estimate_channel=partial(plain_channel, my_paper.ofdma_channel),
)

for scheme in (my_tdma, my_ofdma):  # without noise, both get the same samples
    one = ris.Realization(s.replace(snr_db=np.inf), scheme, channels=my_channels)
    _, plain = my_paper.train(scheme.name, rng, one.g, one.cfo, noise_power=0)
    book.check(f"{scheme.name}, joined and plain", one.estimate.g, plain, 1e-6)

# %% [markdown]
# ## Pilots and a CFO estimator
#
# A `Frame` holds the pilots (user, block, sample), the RIS patterns (path, block), the taps and a prefix. An estimator gets an
# [`Observation`](../book/api.md#schemes), `seen`: the received samples, the frame and the assumed powers, and never the truth.
# `seen.at(times)` returns samples as (block, sample, antenna), where time 0 follows each block's prefix. A built-in frame keeps only the times that its own estimators need; `replace(frame, listen=None)` keeps all.
#
# Here is TDMA with three periods in place of two, which gives $L+1$ pairs in a slot. Without an `estimate_channel`, a scheme uses least squares.


# %%
def three_periods(s: ris.Scenario) -> ris.Frame:
    slot = 3 * s.taps
    pilots = np.zeros((s.users, s.paths, s.users * slot), complex)
    for k in range(s.users):
        pilots[k, :, k * slot : (k + 1) * slot] = np.tile(ris.zadoff_chu(s.taps), 3)
    return ris.Frame(pilots, ris.dft_patterns(s.paths), s.taps)


def many_pairs(seen: ris.Observation) -> np.ndarray:
    K, L = seen.frame.users, seen.frame.taps
    cfo = np.zeros(K)
    for k in range(K):
        early = 3 * L * k + np.arange(L - 1, 2 * L)
        total = np.sum(seen.at(early).conj() * seen.at(early + L))
        cfo[k] = seen.frame.subcarriers / (2 * np.pi * L) * np.angle(total)
    return cfo


mine = ris.Scheme("three periods", three_periods, many_pairs)
at = simulate(s, [mine, "tdma"], metrics="cfo_crb").sel(stat="mean")
columns = {"CFO MSE": "cfo_mse", "its bound": "cfo_crb", "channel NMSE": "cir_nmse"}
book.db_table(at, columns, "Means in dB")

# %% [markdown]
# ## An LMMSE estimator
#
# Let each path have Rayleigh taps whose powers decay exponentially. That is a channel model of our own, with the parameter `decay`. An estimator
# that knows this delay profile can use it as its prior, which gives the *linear minimum mean square error* (LMMSE) estimate.
#
# You write only the matrix that takes one block's samples to its taps. `seen.frame.matrix` is the pilot matrix of eq. (15), with a column
# for each user and tap. `ris.solve_blocks` runs through the blocks, takes the CFOs' rotation off, and undoes the patterns.
# `replace` changes one step of a built-in scheme.


# %%
def delay_profile(taps: int, decay: float) -> np.ndarray:
    powers = np.exp(-np.arange(taps) / decay)
    return powers / powers.sum()


def rayleigh(s: ris.Scenario, rng: np.random.Generator, *, decay: float) -> np.ndarray:
    g = rng.normal(size=(s.users, s.antennas, s.paths, s.taps, 2)) @ [1, 1j]
    return g * np.sqrt(delay_profile(s.taps, decay) / 2)


def lmmse(seen: ris.Observation, cfo: np.ndarray, *, decay: float) -> np.ndarray:
    frame = seen.frame
    prior = len(frame.patterns) * delay_profile(frame.taps, decay)  # of all paths
    ridge = np.diag(np.tile(seen.noise_power / prior, frame.users))

    def inverse(block: int) -> np.ndarray:
        X = frame.matrix(block, cfo)
        return np.linalg.solve(X.conj().T @ X + ridge, X.conj().T)

    return ris.solve_blocks(seen, cfo, inverse)


with_prior = replace(tdma, name="LMMSE", estimate_channel=lmmse)

# %% [markdown]
# The built-in `cir_nmse` is a mean of ratios, in which weak channels count most. Many papers give the ratio of the two means. Two metrics
# of our own provide that. A metric gets one trial as a [`Realization`](../book/api.md#simulation), with the truth and the estimate.
#
# With known CFOs and orthogonal pilots of the energy $E$, a tap of the power $P$ keeps the error $P\sigma^2/(PE+\sigma^2)$. TDMA
# listens to $L+1$ samples in each of $R+1$ blocks, and those are nearly orthogonal.


# %%
def error(one: ris.Realization) -> float:
    return np.sum(abs(one.estimate.g - one.g) ** 2)


def energy(one: ris.Realization) -> float:
    return np.sum(abs(one.g) ** 2)


sweep = {"snr_db": [-20, -10, 0, 10], "decay": [1, 4]}
options = {"channels": rayleigh, "metrics": [error, energy], "known_cfo": True}
estimates = simulate(s, [tdma, with_prior], sweep, **options)

means = estimates.sel(scheme="LMMSE", stat="mean", snr_db=-10, decay=4)
P, E, noise = delay_profile(L, 4), (L + 1) * (R + 1), 10
formula = np.sum(P * noise / (P * E + noise))
nmse = float(means["error"] / means["energy"])
by_chance = max(0.1, 5 / np.sqrt(p.trials * s.users * s.antennas * s.paths))
book.check("The ratio of means and the formula", nmse, formula, within=by_chance)

# %% [markdown]
# `receiver="whole"` is the library's joint least squares, which also refines the CFOs. It would skip your `estimate_channel`, so the two together are refused. To work on the result of either receiver, pass `refine=`.
#
# ## Phases for the strongest tap
#
# An optimizer gets the estimate `g`, and returns a coefficient $e^{j\theta}$ for each path. These are divided by the direct path's, and rounded to the
# scenario's `phase_bits`. Every rate and the BER then follow them. The metrics `…_perfect` call it with a perfect estimate.
#
# Ours takes the strongest tap, and aligns the paths along its principal direction over all users and antennas. For one user and one antenna, the
# paths' amplitudes must then simply add.


# %%
def strongest_tap(
    g: np.ndarray, s: ris.Scenario, rng: np.random.Generator
) -> np.ndarray:
    tap = np.sum(abs(g) ** 2, axis=(0, 1, 2)).argmax()
    h = g[..., tap].reshape(-1, s.paths)  # a row for each user and antenna
    direction = np.linalg.eigh(h.conj().T @ h)[1][:, -1]
    return np.exp(1j * np.angle(direction))


by_tap = replace(tdma, name="Strongest tap", choose_phases=strongest_tap)

one = ris.Realization(s.replace(users=1, antennas=1), by_tap).perfect
summed = abs(one.effective_channel()[0, 0]).max()
book.check("The tap and its paths", summed, abs(one.g[0, 0]).sum(axis=0).max(), 1e-5)

# %% [markdown]
# **Compare optimizers off the mirror direction.** In the default geometry the surface is a mirror that already faces the right way, so
# doing nothing is as good as the PGM. `bs_y_m=0` moves the base station. Again we take the difference trial by trial.

# %%
off_mirror = s.replace(bs_y_m=0, pgm_tolerance=1e-5)
idle = replace(tdma, name="Flat mirror", choose_phases=lambda g, s, _: np.ones(s.paths))
schemes = [replace(tdma, name="PGM"), by_tap, idle]
run = simulate(off_mirror, schemes, {"kappa_db": [4, -20]}, metrics="combining_rate")

rates = run["combining_rate_trials"]  # (scheme, kappa_db, trial)
loss = rates.sel(scheme="PGM", drop=True) - rates
mean, reach = loss.mean("trial"), 2 * loss.std("trial") / np.sqrt(p.trials)
rows = [
    [
        name,
        *map(
            "{:z.2f} ± {:.2f}".format,
            mean.sel(scheme=name).values,
            reach.sel(scheme=name).values,
        ),
    ]
    for name in ("Strongest tap", "Flat mirror")
]
header = ["", "Rician factor of 4 dB", "of −20 dB"]
book.table(header, rows, "Rate below the PGM's, in bit/s/Hz", within=0.03)

# %% [markdown]
# ## The worst user's rate
#
# `one.effective_channel()` is the true channel under the chosen phases, as (user, antenna, tap). `one.effective_estimate` is what the base station
# takes it to be. User $k$ has every $K$-th subcarrier from subcarrier $k$ on, and the antennas are joined by maximum-ratio combining. The users' rates must add up to the library's sum rate.


# %%
def user_rates(one: ris.Realization) -> list[float]:
    s, rates = one.scenario, []
    true = np.fft.fft(one.effective_channel(), s.subcarriers)  # (user, antenna, bin)
    known = np.fft.fft(one.effective_estimate, s.subcarriers)
    for k in range(s.users):
        h, w = true[k, :, k :: s.users], known[k, :, k :: s.users]
        gain = abs(np.sum(w.conj() * h, axis=0)) ** 2 / np.sum(abs(w) ** 2, axis=0)
        bits = np.sum(np.log2(1 + gain / s.noise_power))
        rates.append(bits / (s.subcarriers + s.prefix_length))
    return rates


one = ris.Realization(off_mirror, by_tap, p.seed)
book.check("The sum rates", sum(user_rates(one)), one.metric("combining_rate"), 1e-5)

scattered = off_mirror.replace(kappa_db=-10)
worst = simulate(scattered, schemes, metrics={"worst": lambda x: min(user_rates(x))})
fig, ax = book.figure(height=3)
for name in worst.scheme.values:
    ax.ecdf(worst["worst_trials"].sel(scheme=name), label=name)
ax.set(xlabel="The worst user's rate (bit/s/Hz)", ylabel="Share of the trials")
book.show(
    fig,
    "Plot S.1. The cumulative distribution function (CDF) of the worst user's rate, for three ways to set the phases, at a Rician factor of −10 dB.",
    "Three staircases that rise from zero to one.",
    worst.trials,
)

# %% [markdown]
# ## Users dropped at random
#
# What a channel model returns keeps its scale, so users keep unequal gains. The SNR refers to a cascaded channel of power 1.
# Take the sizes from the scenario, and they can be swept.
#
# Ours drops the users evenly over a disc 60 m in front of the surface, and lets the power fall with the squared distance $d$. Over a disc of the radius $a$, the mean of
# $(60/d)^2$ is $-\ln(1-x)/x$, with $x = (a/60)^2$.


# %%
def dropped(
    s: ris.Scenario, rng: np.random.Generator, *, radius_m: float
) -> np.ndarray:
    from_centre = radius_m * np.sqrt(rng.random(s.users))
    places = 60 + from_centre * np.exp(2j * np.pi * rng.random(s.users))
    g = ris.draw_channel(s.replace(user_x_m=places.real, user_y_m=places.imag), rng)
    return g * (60 / abs(places))[:, None, None, None]


tiny, rng = ris.Scenario(2, 1, 1, 1, kappa_db=np.inf), np.random.default_rng(p.seed)
power = np.mean([abs(dropped(tiny, rng, radius_m=45)) ** 2 for _ in range(1000)])
book.check("The mean power", power, -np.log(1 - 0.75**2) / 0.75**2, within=0.1)

sweep = {"elements": [8, 16, 32], "radius_m": [5, 45]}
options = {"channels": dropped, "metrics": {"worst": lambda x: min(user_rates(x))}}
drops = simulate(off_mirror, by_tap, sweep, **options)
fig, ax = book.figure(height=3)
for radius, dash in zip(drops.radius_m.values, ("-", "--"), strict=True):
    look = {"label": f"Radius {radius} m", "linestyle": dash}
    book.curves(ax, drops, "worst", "elements", look=look, radius_m=radius)
ax.set(ylabel="The worst user's rate (bit/s/Hz)")
book.show(
    fig,
    "Plot S.2. The mean of the worst user's rate, with its 95% interval, for users on a small and on a large disc.",
    "Two curves of rate against the number of elements.",
    drops.trials,
)

# %% [markdown]
# A model has no motion, so `speed_mps` must be 0. For channels that you already have, `channels=lambda s, rng: g[rng.integers(len(g))]` keeps their gains.
#
# ## A surface whose amplitude depends on its phase
#
# A surface function turns the coefficients that were set into those that the elements really have. It acts in the training and in the data, and the
# receiver is not told. An element that is switched off has the coefficient 0. Within a trial, each of its draws repeats from the pilots to the data. So a fault drawn as `rng.random((len(coefficients), 1))` stays with its element.
#
# We use the model of [Abeywickrama, Zhang and Yuen](../book/bibliography.md), whose amplitude $\beta(\theta)$ dips to `least`. `phase_bits` rounds only the data's phases, so a one-bit
# surface needs `patterns="hadamard"` too. Then an element is $\beta(0)$ or $-\beta(\pi)$. So its channel must come out scaled by the mean of the two amplitudes.


# %%
def amplitude(theta: np.ndarray, least: float) -> np.ndarray:
    return least + (1 - least) * ((np.sin(theta - 0.43 * np.pi) + 1) / 2) ** 1.6


def lossy(
    coefficients: np.ndarray, rng: np.random.Generator, *, least: float
) -> np.ndarray:
    return coefficients * amplitude(np.angle(coefficients), least)


quiet = s.replace(patterns="hadamard", snr_db=np.inf)
one = ris.Realization(quiet, "tdma", surface=lossy, least=0.2)
scaled = one.g[:, :, 1:] * amplitude(np.array([0, np.pi]), 0.2).mean()
book.check("The elements' channels", one.estimate.g[:, :, 1:], scaled)

rows = []
for label, patterns, bits in (
    ("DFT, continuous", "dft", None),
    ("one bit", "hadamard", 1),
):
    built = off_mirror.replace(patterns=patterns, phase_bits=bits)
    metrics = ["reflected_nmse", "combining_rate"]
    run = simulate(built, "tdma", {"least": [1, 0.2]}, surface=lossy, metrics=metrics)
    at = run.sel(scheme="tdma", stat="mean")
    rows.append((label, *book.db(at["reflected_nmse"]), *at["combining_rate"].values))
header = ["", "NMSE, ideal", "NMSE, lossy", "rate, ideal", "rate, lossy"]
book.table(header, rows, "Cascaded-channel NMSE in dB, and bit/s/Hz", within=0.1)

# %% [markdown]
# ## A front end and a detector of your own
#
# A *front end* is the hardware between the antennas and the estimators. Its function gets signal plus noise as (antenna, sample), and returns what the
# hardware makes of them. It gets every sample of the pilots and of the data, a frame at a time, and the receiver is not told. What it draws from `rng`, such as a gain for each antenna, stays the same all through a trial. Only a draw with a number for each sample counts as noise, and is new in each frame.
# The rates and the bounds [are refused with a front end](../book/api.md#metrics).
# A model that changes over time takes `times`, which counts samples from the end of the first prefix. For phase noise, draw the whole walk up to `abs(times).max()`, and index it with `abs(times)`.
# IQ imbalance, for one, is `a * samples + b * samples.conj()`, with $a = (1+g\,e^{-j\varphi})/2$ and $b = (1-g\,e^{j\varphi})/2$ for the gain ratio $g$ and the phase error $\varphi$.
#
# Ours has an analogue-to-digital converter (ADC) of one to four bits for each real and each imaginary part. A gain control first scales them to the power 1. The $2^b$ levels
# are evenly spaced, with the step that [Max](../book/bibliography.md) found best for Gaussian samples. He also gives the mean square error $\rho$ that is left.

# %%
STEP = {1: 1.596, 2: 0.9957, 3: 0.5860, 4: 0.3352}
RHO = {1: 0.3634, 2: 0.1188, 3: 0.03744, 4: 0.01154}


def adc(samples: np.ndarray, rng: np.random.Generator, *, bits: int) -> np.ndarray:
    step = STEP[bits] * np.sqrt(np.mean(abs(samples) ** 2) / 2)
    top = (2**bits - 1) / 2  # the highest level, in steps

    def quantize(x: np.ndarray) -> np.ndarray:
        return step * np.clip(np.floor(x / step) + 0.5, -top, top)

    return quantize(samples.real) + 1j * quantize(samples.imag)


# %% [markdown]
# **The channel error has a closed form.** Without a line of sight the samples $y$ are nearly Gaussian, with the power $P = R+1+\sigma^2$. The ADC then returns $(1-\rho)\,y + q$,
# where the distortion $q$ is uncorrelated with $y$ and has the power $\rho(1-\rho)P$. TDMA's least squares divides the power of any noise by $R+1$.
# So the estimate has three errors: its lost gain $\rho^2$, the noise $(1-\rho)^2\sigma^2/(R+1)$, and the distortion $\rho(1-\rho)P/(R+1)$. Their sum is
#
# $$\text{NMSE} = \rho + (1-\rho)\,\frac{\sigma^2}{R+1}.$$

# %%
rich = s.replace(kappa_db=-np.inf, optimizer="random")
options = {"frontend": adc, "metrics": [error, energy], "known_cfo": True}
coarse = simulate(rich, "tdma", {"bits": [1, 2, 3, 4]}, **options)

means = coarse.sel(scheme="tdma", stat="mean")
nmse = (means["error"] / means["energy"]).values
rho = np.array(list(RHO.values()))
formula = rho + (1 - rho) * rich.noise_power / (R + 1)
by_chance = max(0.05, 20 / np.sqrt(p.trials * K * M * (R + 1) * L))
book.check("The ADC's error over the formula", nmse / formula, np.ones(4), by_chance)
rows = [("Simulated", *book.db(nmse)), ("Formula", *book.db(formula))]
book.table(["", "1 bit", "2 bits", "3 bits", "4 bits"], rows, "Channel NMSE in dB")

# %% [markdown]
# **The data.** The built-in `ber` sends PSK through the front end. To send your own data,
# call `one.send(x)` in a metric. It takes any waveform as (user, sample) through the true channel under the chosen phases, adds noise, and applies the front end.
# It returns (antenna, sample). As for the built-in data, the users have retuned, so no CFO is left; `retuned=False` leaves them all.
#
# Here all users send 16-QAM on all subcarriers at once. Each real and each imaginary part carries two bits, as one of four levels in Gray code. The detector is *zero forcing*: on each subcarrier, it
# multiplies the antennas' samples by the pseudo-inverse of the estimated channel. Under random phases the powers of the $R+1$ paths add, so `data_snr_db` is one user's SNR at one antenna. Chosen phases add their gain to it.

# %%
LEVELS = np.array([-3, -1, 1, 3]) / np.sqrt(10)  # a symbol has the power 1
GRAY = np.array([[0, 0], [0, 1], [1, 1], [1, 0]])  # the bits of each level


def qam_ber(one: ris.Realization, *, data_snr_db: float, blocks: int = 20) -> float:
    s = one.scenario
    K, M, N, prefix = s.users, s.antennas, s.subcarriers, s.prefix_length
    sent = one.rng().integers(4, size=(K, blocks, N, 2))  # real and imaginary level
    symbols = LEVELS[sent] @ [1, 1j]
    body = np.fft.ifft(symbols, norm="ortho")
    x = body[..., np.arange(-prefix, N) % N].reshape(K, -1)  # with cyclic prefixes

    y = one.send(x, noise_power=s.paths * 10 ** (-data_snr_db / 10))

    body = y.reshape(M, blocks, prefix + N)[..., prefix:]
    Y = np.fft.fft(body, norm="ortho").transpose(2, 0, 1)  # (bin, antenna, block)
    H = np.fft.fft(one.effective_estimate, N).transpose(2, 1, 0)  # (bin, antenna, user)
    found = (np.linalg.pinv(H) @ Y).transpose(1, 2, 0)  # (user, block, bin)
    parts = np.stack([found.real, found.imag], axis=-1)
    nearest = abs(parts[..., None] - LEVELS).argmin(axis=-1)
    return np.mean(GRAY[nearest] != GRAY[sent])


# %% [markdown]
# Check it first without an ADC, and with perfect CSI, which `one.perfect` gives. Zero forcing leaves user $k$ the noise power $v = \sigma^2\,[(\mathbf{H}^H\mathbf{H})^{-1}]_{kk}$. With $d = \sqrt{1/(5v)}$, the BER of 16-QAM
# is then $\left(3Q(d) + 2Q(3d) - Q(5d)\right)/4$, where $Q$ is the Gaussian tail.

# %%
one = ris.Realization(rich, "tdma", p.seed).perfect
H = np.fft.fft(one.effective_channel(), N).transpose(2, 1, 0)
inverse = np.linalg.pinv(H)  # (bin, user, antenna)
v = (R + 1) * 10**0.5 * np.sum(abs(inverse) ** 2, axis=-1)  # at an SNR of −5 dB
Q1, Q3, Q5 = (erfc(n * np.sqrt(1 / (10 * v))) / 2 for n in (1, 3, 5))
formula = np.mean(3 * Q1 + 2 * Q3 - Q5) / 4
ber = qam_ber(one, data_snr_db=-5, blocks=500)
if M >= K:  # with fewer antennas than users, zero forcing leaves interference
    book.check("The BER and the formula", ber, formula, within=0.05)

# %%
sweep = {"bits": [1, 2, 3, 4], "data_snr_db": [-10, -5, 0, 5, 10]}
bers = simulate(rich, "tdma", sweep, frontend=adc, metrics=[qam_ber], known_cfo=True)

fig, ax = book.figure(height=3.2)
ax.set_yscale("log")  # before the curves, so that a point without errors is left out
for bits, dash in zip(sweep["bits"], (":", "-.", "--", "-"), strict=True):
    look = {"label": f"{bits}-bit ADCs", "linestyle": dash}
    book.curves(ax, bers, "qam_ber", "data_snr_db", look=look, bits=bits)
ax.set(xlabel="SNR of the data at one antenna (dB)", ylabel="Bit error rate")
book.show(
    fig,
    "Plot S.3. The BER of 16-QAM with zero forcing, TDMA's channel estimate and known CFOs, when the pilots and the data pass through the same ADCs. Points without an error are left out.",
    "Four falling curves of BER against SNR, which lie lower with more bits.",
    bers.trials,
)

# %% [markdown]
# We gave the receiver the true CFOs. Without `known_cfo`, the distortion spoils their estimate too, and the BER is far higher.
#
# The pilots keep the scenario's `snr_db` all along these curves. So their channel error leaves a floor, even behind a perfect front end. Without `noise_power`, `send` adds the noise that `ber` has.
#
# ## A training set
#
# `Realization(scenario, scheme, seed, trial)` is the very trial that `simulate` runs, and it takes `channels=`, `surface=`, `frontend=` and the parameters of those functions too. Its
# `observation` is what an estimator gets, at the times `observation.frame.listen` of each block. With the truth, that makes a training set. Test on another seed.

# %%
trials = [ris.Realization(s, mine, p.seed + 1, trial) for trial in range(20)]
samples = np.array([one.observation.samples for one in trials])
channels = np.array([one.g for one in trials])
offsets = np.array([one.cfo for one in trials])
print("(trial, block, sample, antenna)  ", samples.shape)
print("(trial, user, antenna, path, tap)", channels.shape)

# %% [markdown]
# As a check, send the first example's waveform through a plain loop. What is left of the observation must be noise. `scheme.estimate` goes the other
# way: it runs a scheme's estimators on aligned samples (antenna, sample) from any simulator. If you do not know their start, use [`estimate_recording`](own_radio.ipynb).

# %%
sent, frame = mine.waveform(s), trials[0].frame  # (user, sample)
pattern = np.repeat(frame.patterns, frame.period, axis=1)  # (path, sample)
time = np.arange(frame.samples) - frame.prefix
received = np.zeros((M, frame.samples), complex)
for k, m, r in np.ndindex(K, M, R + 1):
    echo = np.convolve(sent[k] * pattern[r], channels[0, k, m, r])[: frame.samples]
    received[m] += echo * np.exp(2j * np.pi * offsets[0, k] * time / N)

left = samples[0].reshape(-1, M).T - received
by_chance = max(0.1, 5 / np.sqrt(left.size))
book.check(
    "What is left, and the noise", np.mean(abs(left) ** 2), s.noise_power, by_chance
)
found = mine.estimate(received, s.replace(snr_db=np.inf))
book.check("The estimate without noise, and the truth", found.g, channels[0], 1e-5)

# %% [markdown]
# Last, save the set with its settings. MATLAB's `load` and SciPy's `loadmat` both read this file. One array of it can hold 2 GB; for more, write several files.

# %%
file = Path("runs/training_set.mat")  # beside this notebook
file.parent.mkdir(exist_ok=True)
arrays = {"samples": samples, "channels": channels, "offsets": offsets}
savemat(file, arrays | {"scenario": repr(s), "seed": p.seed + 1})
book.check("The saved samples", loadmat(file)["samples"], samples)
print(f"{file.as_posix()} holds {len(trials)} trials.")

# %% [markdown]
# ## The figure for your paper
#
# `book.curves` draws a result on any Matplotlib axes, with its 95% intervals. It draws the library's errors in dB, and your own metrics as they are.
# `book.save_figure` writes the PDF at its true size, and a CSV with your labels, the intervals and the settings. Lines, error bars, dots and bars of your own go into the
# CSV too if they have a `label=`. Any other kind of drawing with a label is left out of it, with a warning. A scheme keeps its colour and marker, unless `look` gives others. `save_figure` warns if a label does not fit.

# %%
fig, ax = book.figure(width=3.5, height=2.9)
for scheme, decay, label, dash in (
    ("tdma", 4, "Least squares", "--"),
    ("LMMSE", 4, "LMMSE, decay of 4 taps", "-"),
    ("LMMSE", 1, "LMMSE, decay of 1 tap", ":"),
):
    look = {"label": label, "linestyle": dash}
    book.curves(
        ax, estimates, "cir_nmse", "snr_db", look=look, scheme=scheme, decay=decay
    )
ax.set(xlabel="SNR per path (dB)", ylabel="NMSE with known CFOs (dB)")
ax.legend(fontsize=8)

with tempfile.TemporaryDirectory() as folder:  # name your own folder here
    pdf, table = book.save_figure(fig, f"{folder}/lmmse")
    print(table.read_text("utf-8").splitlines()[0])
book.show(
    fig,
    "Plot S.4. One journal column: the mean channel error of TDMA on Rayleigh channels, with and without the prior.",
    "Three falling curves of NMSE against SNR.",
)
book.downloads(fig, "lmmse", p)
