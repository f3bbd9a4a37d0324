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
# # Your own radios
#
# This how-to takes you from a few software radios and a surface to their channel: write the pilots,
# send them, record, and estimate. **No recording from real hardware has been tried.** The steps are
# tested on our own simulated link and [against GNU Radio](../book/crosscheck.md).
#
# ```
# papermill notebooks/own_radio.ipynb out.ipynb -p users 2 -p elements 64 -p output runs/radio
# papermill notebooks/own_radio.ipynb out.ipynb -p output runs/radio -r recording rx.sigmf-meta
# ```
#
# The first command writes what to send. The second reads what you recorded, and writes
# `rx_estimate.mat`. It takes the scheme, its sizes and the receiver from the folder. You can give another `receiver` or `clock`, whose value is then added to the file's name. Without a recording, this page simulates one.
#
# In the library, this is [`measured/recording.py`](../ris_lib/measured/recording.py) and
# [`measured/transmit.py`](../ris_lib/measured/transmit.py).

# %% tags=["parameters"]
# Parameters
recording = None  # a SigMF, WAV or raw file, or one for each antenna, with commas
datatype = None  # of a raw file that is not complex64, such as "ci16_le"
output = None  # a folder
scheme = "anchored"
users = 3
elements = 16
taps = 16
prefix = None
patterns = "hadamard"
guard = 0  # silent samples before each block
receiver = "own"  # or "whole", for joint least squares
clock = "ideal"  # or "shared", if each user has one crystal for carrier and samples
bandwidth_hz = 10e6  # the sample rate
carrier_hz = 2e9
antennas = 4  # these four describe only the simulated recording
snr_db = 10
kappa_db = 4
seed = 1

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import numpy as np

try:
    import ris_book as book
    import ris_lib as ris
    from ris_lib.scenario import FIELDS
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

# Any other scenario field may be added to the parameters.
names = ["recording", "datatype", "output", "scheme", *FIELDS, "seed"]
p = book.as_sent(
    book.read_parameters(
        globals(),
        names,
        defaults={
            "scheme": "anchored",
            "elements": 16,
            "taps": 16,
            "patterns": "hadamard",
            "antennas": 4,
        },
    )
)
s, rng = p.scenario, np.random.default_rng(p.seed)
scheme = ris.get_scheme(p.options["scheme"])
frame = scheme.frames(s)[-1]

# %% [markdown]
# ## Are your oscillators close enough?
#
# A data sheet gives an oscillator's error in parts per million (ppm) of the carrier. The library
# counts it in subcarrier spacings, as $\epsilon$, and a spacing is the sample rate over
# $N = KL$. What matters is the difference between a user and the receiver. It must stay within
# $\pm 0.5$ spacings.

# %%
spacing_hz = s.bandwidth_hz / s.subcarriers
rows = []
for ppm in (0.1, 2, 20):
    offset_hz = ppm * 1e-6 * s.carrier_hz
    rows.append((f"{ppm:g}", f"{offset_hz:.0f}", f"{offset_hz / spacing_hz:.3f}"))
limit_ppm = 0.5 * spacing_hz / s.carrier_hz * 1e6
title = f"A spacing is {spacing_hz:.0f} Hz, so the limit is ±{limit_ppm:.1f} ppm"
book.table(["ppm", "hertz", "ε"], rows, title)

# %% [markdown]
# If you are beyond the limit, retune the user or raise the sample rate.
#
# ## Is your surface fast enough?
#
# The surface takes a new pattern for every block. With `guard = 0` it must switch within about one
# sample, at the very start of the block. A slower surface needs a *guard interval*: `guard` silent
# samples before each block, in which it can settle. Add the error with which you can start the
# surface and the radios together.

# %%
sample_s = 1 / s.bandwidth_hz
rows = []
for settling_us in (0, 1, 10, 100):
    needed = int(np.ceil(round(settling_us * 1e-6 / sample_s, 6)))
    slower = s.replace(guard=needed)
    block_us = 1e6 * sample_s * scheme.frames(slower)[-1].period
    rows.append(
        (settling_us, needed, block_us, 1e6 * sample_s * scheme.samples(slower))
    )
book.table(["Settling time (µs)", "guard", "one block (µs)", "the frame (µs)"], rows)

# %% [markdown]
# A guard lengthens the frame, and the oscillators and the room must stay steady for all of it. It
# also makes the step from the coarse CFO to the fine one harder, so a long guard needs a higher SNR.
#
# Joint least squares, `receiver="whole"`, is more accurate, but it also listens to each block's echo. For it, add `taps` samples to the guard, and
# let the surface switch that much later: [chapter 9](09_anchored.ipynb#when-the-surface-switches-during-an-echo) shows what is lost otherwise.
#
# ## Patterns that a surface can set
#
# The DFT patterns of [chapter 1](01_system_model.ipynb#training-with-patterns) need $R+1$ different
# phases, and a real element has two or four. A *Hadamard matrix* has orthogonal rows too, and holds
# only $+1$ and $-1$. Its order is 1, 2 or a multiple of 4, so the frame grows by a few blocks.
# `patterns="hadamard"` takes the smallest that Sylvester's or Paley's constructions give.

# %%
signs = ris.hadamard_patterns(s.paths)  # (path, block)
blocks = signs.shape[1]
book.check("ΦΦᴴ and a multiple of I", signs @ signs.conj().T, blocks * np.eye(s.paths))

both = ris.simulate(
    s, "anchored", {"patterns": ["dft", "hadamard"]}, 20, p.seed, progress=False
).sel(scheme="anchored", stat="mean")
book.table(
    ["Patterns", "samples on air", "channel NMSE (dB)"],
    zip(["DFT", "±1"], both["samples"].values, book.db(both["cir_nmse"]), strict=True),
    "The scheme anchored, mean of 20 trials",
)

# %% [markdown]
# Patterns of ±1 suit real hardware. An element's gain varies with its phase, often by several dB. With DFT patterns that
# mixes the elements up, to an NMSE of about −17 dB for a variation of 4.8 dB, and no sample reveals it. Two states only
# scale each element, and add a fixed reflection that the estimate counts to the direct path.
#
# With DFT patterns, an uncorrected CFO
# [shifts a channel to the next elements](02_cfo_impact.ipynb#a-cfo-moves-the-channel-to-another-element).
# A row of signs is no sinusoid, so that picture fails. Here we give one element a channel, rotate
# the phase by half a cycle over the frame, and see where the estimate puts the power.

# %%
element, shares = s.paths // 2, {}
for name, Phi in (
    ("DFT patterns", ris.dft_patterns(s.paths)),
    ("Patterns of ±1", signs),
):
    blocks = Phi.shape[1]
    rotation = np.exp(1j * np.pi * np.arange(blocks) / blocks)
    received = Phi[element] * rotation  # one value for each block
    estimate = Phi.conj() @ received / blocks  # one value for each path
    shares[name] = abs(estimate) ** 2

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, axes = book.figure(1, 2, sharey=True)
for ax, (name, share) in zip(axes, shares.items(), strict=True):
    ax.bar(range(s.paths), 100 * share, color="#888888")
    ax.bar(element, 100 * share[element], label="the true element")
    ax.set(title=name, xlabel="Path r of the estimate", ylabel="Share of the power (%)")
    ax.locator_params(axis="x", integer=True)
book.show(
    fig,
    "Plot R.1. One element's power, after a phase ramp of half a cycle. The DFT moves what it loses to the neighbours. Patterns of ±1 scatter it over the whole surface.",
    "On the left, two equal bars side by side, with small ones near them. On the right, one tall bar and small ones everywhere.",
)

# %% [markdown]
# ## Send
#
# `ris.write_waveforms(folder, scheme, scenario)` writes each user's samples as a SigMF recording.
# The file `user1.sigmf-data` is also plain complex64, which GNU Radio's file source reads. Its peak
# amplitude is 1.
#
# `surface.csv` has a row for each block: its start and stop, in samples and in seconds, and each
# element's phase in degrees. A block begins with its guard, and its stop is the next one's start.
# `settings.json` keeps the scheme and the scenario, so that `ris.estimate_recording(recording, folder)`
# cannot mix them up. Other patterns than those sent would give a wrong channel that no sample reveals.

# %%
book.save_waveforms(p)

# %% [markdown]
# Start all users and the surface together. Users may be a few samples apart, as long as the delay
# and the channel together fit into `taps`. Record all antennas on one oscillator, from before the
# frame until after it. If you send the frame in a loop, leave a pause of a block between the copies.
# The surface need run only once: the copy in which it switched is taken.
#
# SigMF and WAV need the extra `radio`: `pip install ".[radio]"`.
#
# | Recorded as | Pass |
# |---|---|
# | SigMF, a two-channel `.wav`, `.npy`, or GNU Radio's complex64 | the file alone |
# | UHD's `rx_samples_to_file` | `datatype="ci16_le"` |
# | `hackrf_transfer` | `datatype="ci8"` |
# | `rtl_sdr` | `datatype="cu8"` |
# | A WAV or SigMF file whose header is wrong | the true `datatype` |
#
# A SigMF checksum must match. Lines of text before raw samples are skipped.
#
# ## Estimate
#
# Our stand-in for a recording has a lead-in, a DC offset and an arbitrary scale.

# %%
samples = p.options["recording"]
if samples is None:
    g = ris.draw_channel(s, rng)
    cfo = rng.uniform(-0.4, 0.4, s.users)
    signal = np.hstack([ris.receive(part, g, cfo) for part in scheme.frames(s)])
    signal = np.pad(signal, [(0, 0), (3210, 2000)])
    noise = rng.normal(size=signal.shape) + 1j * rng.normal(size=signal.shape)
    samples = 0.01 * (signal + np.sqrt(s.noise_power / 2) * noise + 2 - 1j)
    print("The true start is 3210, and the true CFOs are", cfo.round(4))

# %%
found = ris.estimate_recording(samples, scheme, s, datatype=p.options["datatype"])
print(found)
book.save_estimate(found, p)

# %% [markdown]
# `found.g` has the axes (user, antenna, path, tap), in the recording's own scale. The search looks
# for samples that repeat as they do in the frame, which needs no knowledge of the channel. Then a
# least-squares fit settles the start to the sample.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, ax = book.figure(height=2.8)
ax.plot(*found.search, lw=1)
ax.axvline(found.start, color="black", ls=":", label="the start that was found")
ax.set(xlabel="Possible start (sample)", ylabel="Timing metric")
book.show(
    fig,
    "Plot R.2. Frame synchronization: the timing metric of each possible start.",
    "A jagged triangle whose peak is at the marked start.",
    finding="It swings from block to block, and is highest where the whole frame lines up. Noise alone stays low.",
)

power = abs(found.g) ** 2 / (abs(found.g[:, :, 1:]) ** 2).sum(axis=3).mean()
fig, (left, right) = book.figure(1, 2)
for k in range(s.users):
    left.plot(book.db(power[k, :, 1:].mean(axis=(0, 1))), label=f"user {k + 1}")
right.bar(range(s.paths), power.sum(axis=3).mean(axis=(0, 1)), color="#888888")
left.set(xlabel="Tap l", ylabel="Power (dB)", title="Delay profile")
right.set(
    xlabel="Path r (0 is direct)",
    ylabel="Power (mean element = 1)",
    title="Power by element",
)
for ax in (left, right):
    ax.locator_params(axis="x", integer=True)
book.show(
    fig,
    "Plot R.3. The estimated channel. A real delay profile should die away before the last tap, and a missing bar is an element that did not switch.",
    "On the left, each user's first tap stands above flat later taps. On the right, bars of about equal height.",
    finding="The simulated profile is flat by design.",
)

# %% [markdown]
# ## When it does not fit
#
# A recording that does not fit gets an error, or a warning that is also kept in `found.warning`. Least squares
# leaves only noise if the model is right, and the quiet beside the frame shows how much that is. If more is left, the message says how much. It also tells if the frame's start or end is in doubt.
# It names five faults directly: clipping, a silent user, a surface that does not switch, swapped I and Q, and a CFO out of range.
# [The performance page](../book/performance.md#faults-in-recordings) shows how well that works. If it names none, check these in turn:
#
# 1. **The settings.** Use the folder with which you wrote the files, and resample to `bandwidth_hz`.
# 2. **The file.** Check its `datatype`, and that the recorder reported no overflow. All antennas must start at the same instant, whatever their metadata say.
# 3. **The gain.** Switch off any automatic gain control.
# 4. **The channel's length.** Raise `taps`. The radios' filters count too, and so does any delay between the users.
# 5. **The clocks.** If each user has [one crystal](11_realistic.ipynb#sampling-frequency-offset), set `clock="shared"` and `receiver="whole"`. Or feed all radios one reference.
# 6. **The room.** Nothing may move or interfere during the frame.
#
# Only a frame that repeats a pattern, as `anchored` does, shows a slow change of gain, timing or phase, and which block is the first. The paper's
# schemes have no repeats, so they need quiet before and after the frame. The estimator corrects only that offset of the sample clock which the
# CFO implies, and no imbalance of I and Q.
