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
# # Your own scheme or samples
#
# This how-to defines a new training scheme in one cell and compares it with the built-in ones. It
# then runs a built-in estimator on samples from outside the library. Neither needs an edit to
# `ris_lib`.

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
users = 3
antennas = 20
elements = 16
taps = 16
trials = 40
seed = 1
workers = 2

# %% jupyter={"outputs_hidden": true, "source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import numpy as np

try:
    import ris_book as book
    import ris_lib as ris
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

p = book.read_parameters(globals(), "users antennas elements taps trials seed workers")
s = p.scenario

# %% [markdown]
# ## Define a scheme
#
# A scheme is a name and up to three functions:
#
# | Function | Gets | Returns |
# |---|---|---|
# | `frame` | the `Scenario` | a `Frame`: pilots (user, block, sample), RIS patterns (path, block), taps and prefix |
# | `estimate_cfo` | an `Observation` | one CFO for each user |
# | `estimate_channel` | an `Observation` and the CFOs | `g` (user, antenna, path, tap); least squares if you leave it out |
#
# An `Observation` holds the received samples, the frame and the assumed powers, and never the
# truth. `seen.at(times)` returns samples as (block, sample, antenna). Times count from the end of
# each block's prefix.
#
# Our example is TDMA with three periods instead of two. That gives $L+1$ pairs in each slot
# instead of one.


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


def regularized(seen: ris.Observation, cfo: np.ndarray) -> np.ndarray:
    return ris.least_squares(seen, cfo, regularize=True)


mine = ris.Scheme("three periods", three_periods, many_pairs, regularized)

# %% [markdown]
# ## Compare it
#
# Pass it in `schemes`, beside the names. It gets the same channels, CFOs and noise stream as the
# others, and the same intervals, bounds and workers.

# %%
result = ris.simulate(
    s, [mine, "tdma", "anchored"], {"snr_db": [0, 10, 20]}, p.trials, p.seed,
    metrics=["cfo_crb", "cir_crb"], workers=p.options["workers"], progress=False,
)  # fmt: skip
book.show(
    book.overview(result, "cfo_mse"),
    "Plot S.1. The new scheme beats TDMA in CFO error, but stays above its own bound: its estimator leaves information unused.",
    "CFO error against SNR for three schemes, each with a pale line for its bound.",
)
at = result.sel(snr_db=10, stat="mean")
book.table(
    ["", "samples on air", "CFO MSE", "its bound", "channel NMSE", "its bound"],
    zip(
        map(book.words, at.scheme.values),
        at["samples"].values,
        *(book.db(at[m]) for m in ("cfo_mse", "cfo_crb", "cir_nmse", "cir_crb")),
        strict=True,
    ),
    "Means in dB, at an SNR of 10 dB",
)

# %% [markdown]
# The bounds are for unbiased estimators, so regularization can take a channel error slightly below
# its bound.
#
# To change one step of a built-in scheme, use
# `dataclasses.replace(ris.get_scheme("printed"), name="mine", estimate_cfo=...)`. To try
# [the receiver that uses every sample](09_anchored.ipynb#a-receiver-that-uses-every-sample) on your frame, sweep `receiver`.
# `Frame(listen=...)` keeps only the samples that you
# need, which runs faster. For a CFO stage before the main frame, see `sync` in the
# [API reference](../book/api.md).
#
# ## Run an estimator on your own samples
#
# `waveform` gives what each user transmits, and `frames` says which RIS pattern goes with which
# block. Send that through your own simulator. Here a plain loop stands in for it.

# %%
scheme = ris.get_scheme("anchored")
sent = scheme.waveform(s)  # (user, sample)
(frame,) = scheme.frames(s)
pattern = np.repeat(frame.patterns, frame.period, axis=1)  # (path, sample)

rng = np.random.default_rng(p.seed)
g, cfo = ris.draw_channel(s, rng), rng.uniform(-0.5, 0.5, s.users)
time = np.arange(sent.shape[1]) - frame.prefix  # time 0 is the end of the first prefix
received = (
    np.sqrt(s.noise_power / 2) * rng.normal(size=(s.antennas, len(time), 2)) @ [1, 1j]
)
for k, m, r in np.ndindex(g.shape[:3]):
    echo = np.convolve(sent[k] * pattern[r], g[k, m, r])[: len(time)]
    received[m] += echo * np.exp(2j * np.pi * cfo[k] * time / s.subcarriers)

# %% [markdown]
# Hand the samples back as (antenna, sample), starting at the first sample of the waveform. The
# scenario supplies the frame's sizes and the assumed SNR, and `estimate` warns if the samples do not
# fit them. If you do not know the start, use [`estimate_recording`](own_radio.ipynb).

# %%
found = scheme.estimate(received, s)
print("true CFOs", cfo.round(4), "\nestimated", found.cfo.round(4))
print(
    f"channel {found.g.shape}, NMSE {book.db((abs(found.g - g) ** 2).sum() / (abs(g) ** 2).sum()):.1f} dB"
)
