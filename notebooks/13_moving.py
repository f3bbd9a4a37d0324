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
# # 13. Coherence time, and two timescales
#
# **When users move, how often must the channel be estimated?**
#
# A long frame costs airtime, and the channel changes while it lasts. That *channel aging* is the paper's whole motive. This chapter models both costs. It pays to set the surface seldom, and to measure the effective channel often:
# by short frames, or by pilots among the data.
#
# **This chapter assumes** the paper's SNR, which would take a transmitter far stronger than a phone, and users who retune their oscillators before the data. It builds on the data link of
# [chapter 7](07_results.ipynb#one-trial-from-the-pilots-to-the-bits), and on the two hops of [chapter 12](12_less_training.ipynb#two-hops).

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
users = 3
antennas = 20
elements = 64
taps = 32
snr_db = 10
kappa_db = 4
speed_mps = "0.5, 1.5, 5, 15, 50"
trials = 3  # when a parameter has changed
seed = 1

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import numpy as np
import scipy.special

try:
    import ris_book as book
    import ris_lib as ris
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

names = "users antennas elements taps snr_db kappa_db speed_mps trials seed"
p = book.read_parameters(
    globals(),
    names,
    sweeps="speed_mps",
    defaults={"speed_mps": "0.5, 1.5, 5, 15, 50", "trials": 3},
    has_rates=True,
    also={"tracking": True},
)
s, rng = p.scenario, np.random.default_rng(p.seed)
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers

# %% [markdown]
# ## Tracking the phase
#
# What a CFO estimate misses, the *residual CFO*, goes on during the data. It rotates all subcarriers of a
# user by one angle $\theta$, the *common phase error*, which grows from block to block. That is one unknown for $L$ subcarriers.
#
# After combining, subcarrier $n$ gives $r(n) \approx e^{j\theta}s(n)$ times a positive gain, where $s(n)$ is the symbol that was
# sent. With `tracking=True`, the receiver does this for each user and block:
#
# 1. Two of the user's subcarriers carry known *pilots*. They give a first estimate,
#
# $$
# \hat\theta = \angle\sum_{n\text{ pilots}} s^*(n)\,r(n) .
# $$
#
# 2. It takes $\hat\theta$ off all subcarriers, and decides each for the nearest symbol $\hat s(n)$.
# 3. Most decisions are right, so *decision-directed* tracking takes the same sum over all $L$ subcarriers, with $\hat s$ in
#    place of $s$. Steps 2 and 3 run twice.

# %%
from ris_lib.transmission.detection import track

sent = np.exp(2j * np.pi * rng.integers(16, size=32) / 16)  # 16-PSK on 32 subcarriers
noise = 0.06 * (rng.normal(size=32) + 1j * rng.normal(size=32))
received = sent * np.exp(0.7j) + noise
pilots = [8, 24]

theta = np.angle(np.sum(sent[pilots].conj() * received[pilots]))
for _ in range(2):
    decided = sent.copy()
    for n in range(32):
        if n not in pilots:
            nearest = round((np.angle(received[n]) - theta) * 16 / (2 * np.pi))
            decided[n] = np.exp(2j * np.pi * nearest / 16)
    theta = np.angle(np.sum(decided.conj() * received))
print(f"true angle 0.700, estimated {theta:.3f}")

one_user = ris.Scenario(users=1, tracking=True)
library = track(received[None], sent[None, pilots], one_user)
book.check("This angle and ris_lib's", theta, library)

# %% [markdown]
# The pilots carry no bits, so we charge their energy to $E_b$, which costs 0.3 dB, and leave their subcarriers
# out of every rate.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
bits_run = book.results("tracking_ber", p)
fig, axes = book.figure(1, 2, 3.8, sharey=True)
for ax, tracking in zip(axes, (False, True), strict=True):
    book.curves(ax, bits_run, "ber", "ebn0_db", tracking=tracking)
    look = {"label": "Perfect CSI", "color": "black", "marker": "", "linestyle": ":"}
    ideal = {"scheme": "tdma", "tracking": False}
    book.curves(ax, bits_run, "ber_perfect", "ebn0_db", look=look, **ideal)
    ax.set(title="Tracked" if tracking else "Not tracked", ylim=(1e-6, 1))
    ax.label_outer()
book.show(
    fig,
    f"Plot 13.1. The bit error rate with the residual CFO, at {book.setting(bits_run, 'speed_mps'):g} m/s.",
    "On the left, only the anchored scheme falls. On the right, all three fall together, just beside the ideal curve.",
    bits_run,
    finding="Untracked, only the anchors keep the phase. Tracked, TDMA is within 0.7 dB of perfect CSI at a BER of one in a thousand.",
)

# %% [markdown]
# So without anchors a receiver must track, and the paper's method and TDMA then do as well as the anchored scheme. All that follows has tracking.
#
# ## Moving users
#
# A user who moves at the speed $V$ meets waves from all around. A wave that arrives at the angle $\vartheta$ to the motion
# is shifted in frequency by $f_\text{D}\cos\vartheta$. The largest shift, $f_\text{D} = V/\lambda$, is the *Doppler
# frequency*. At 2 GHz and 30 m/s it is 200 Hz.
#
# A scattered tap is a sum of such waves, so it changes as their phases drift apart. Its correlation with itself after the
# time $\Delta t$ is the mean over all angles. That integral is the Bessel function $J_0$, and this is *Jakes' model*:
#
# $$
# \frac1{2\pi}\int_0^{2\pi} e^{j2\pi f_\text{D}\Delta t\cos\vartheta}\,d\vartheta = J_0(2\pi f_\text{D}\Delta t) .
# $$
#
# The *coherence time* is how long that correlation stays high. Here is one tap, made of eight waves as in the library, drawn many times.

# %%
doppler_hz, times_s = 200, np.linspace(0, 6e-3, 25)
correlation = np.zeros(len(times_s), complex)
for _ in range(2000):
    tap = np.zeros(len(times_s), complex)
    heading = rng.uniform(0, 2 * np.pi)
    for wave in range(8):
        amplitude = (rng.normal() + 1j * rng.normal()) / 4
        shift_hz = doppler_hz * np.cos(heading + 2 * np.pi * wave / 8)
        tap += amplitude * np.exp(2j * np.pi * shift_hz * times_s)
    correlation += tap * tap[0].conj() / 2000

jakes = scipy.special.j0(2 * np.pi * doppler_hz * times_s)
book.check("The correlation and J₀", correlation, jakes, within=0.1)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
fig, ax = book.figure(height=3)
ax.plot(1e3 * times_s, jakes, label="J₀")
ax.plot(1e3 * times_s, correlation.real, "o", ls="", label="eight waves")
for name in ("refresh", "printed", "tdma"):
    length_ms = ris.get_scheme(name).samples(ris.Scenario()) / 1e4
    ax.axvline(
        length_ms,
        color=book.style(name)["color"],
        ls=":",
        label=f"{book.words(name)}: end",
    )
ax.set(xlabel="Time Δt (ms)", ylabel="Correlation")
book.show(
    fig,
    "Plot 13.2. The autocorrelation of a scattered tap, always at 30 m/s and with the paper's sizes. By the end of TDMA's frame, half of it is gone.",
    "A curve falls from one, crosses zero, and swings with a shrinking amplitude. Three vertical lines mark the ends of the frames.",
)

# %% [markdown]
# With `speed_mps`, the scattered taps on the users' side change like this from block to block, in the training and in the
# data. That is the direct path and the first hop, or the whole path if the profile has no hops. The hop from the RIS to the
# base station stays still.
#
# The line of sight ages too, if `heading_deg` says where the users travel. Its phases then follow the distances. Their common
# part is a Doppler shift, which the receiver cannot tell from the CFO. The rest is a slow drift of the user's angle at the
# surface. The paths keep their powers. Below, all users travel along the surface, with `heading_deg=90`.
#
# **An NMSE is measured against the channel at time 0,** the start of the frame, to which every estimate refers. An estimate
# describes the middle of its frame best. That is equally far from both ends, so the error at time 0 is about the same as where the data begin.
#
# ## Spectral efficiency
#
# The link alternates between a training frame of $T$ samples and $D$ data blocks of $L_\text{s}$ samples. So the data get the share
# $DL_\text{s}/(DL_\text{s} + T)$ of the airtime.
#
# What is the rate during those data? After combining, a subcarrier gives $r = a\,s + w$. Here the symbol $s$ has the power 1, $a$ is its true gain, and $w$ holds the noise and the other subcarriers' leakage, with the power $\sigma_w^2$.
# A decoder that knows $a$ gets Shannon's $\ln(1+\lvert a\rvert^2/\sigma_w^2)$ nats a symbol.
#
# But no receiver is told $a$. Its channel estimate predicts each subcarrier's gain. From its pilots and decisions, it then corrects that by one complex factor for each user and block. Call the result $\hat a$.
# That is our choice, and [the last section](#a-travelling-pilot) tries another.
# The decoder picks the codeword with the least sum of $\lvert r-\hat a\,s\rvert^2$, right or wrong. For a Gaussian code, [Lapidoth and Shamai](../book/bibliography.md) give the rate that this rule achieves, its *generalized mutual information*:
#
# $$
# I = \max_{\mu>0}\ \mathbb E\Big[ \ln\big(1+\mu\lvert\hat a\rvert^2\big) + \mu\,\frac{\lvert a\rvert^2+\sigma_w^2}{1+\mu\lvert\hat a\rvert^2} - \mu\,\big(\lvert a-\hat a\rvert^2+\sigma_w^2\big)\Big] .
# $$
#
# The mean is over the subcarriers and the blocks. Think of $e^{-\mu\lvert r-\hat a s\rvert^2}$ as the decoder's score for a symbol. The last term is the mean logarithm of the right symbol's score.
# A wrong symbol is an independent Gaussian, and its mean score is $e^{-\mu\lvert r\rvert^2/c}/c$, with $c = 1+\mu\lvert\hat a\rvert^2$. Minus the logarithm of that gives the first two terms. So $I$ says by how much the right symbol outscores a wrong one.
# The factor $\mu$ scales all distances alike and changes no decision, so the best one counts.
#
# With $\hat a = a$ and $\mu = 1/\sigma_w^2$, the last two terms cancel, and Shannon's rate is left. With a wrong gain, the error $\lvert a-\hat a\rvert^2$ acts as more noise. Here is a phase that is off by 0.3 radians.

# %%
from ris_lib.transmission.detection import decoded_rate

a, a_hat, noise_power = 1, np.exp(0.3j), 0.1
mu = np.geomspace(0.1, 100, 1000)
spread = 1 + mu * abs(a_hat) ** 2
wrong = np.log(spread) + mu * (abs(a) ** 2 + noise_power) / spread
right = mu * (abs(a - a_hat) ** 2 + noise_power)
bits = np.max(wrong - right) / np.log(2)
print(
    f"{bits:.2f} bits a symbol, and {np.log2(1 + 1 / noise_power):.2f} with the true gain"
)

gains, ones = a * np.eye(32)[None], np.ones((1, 32))  # one block of 32 subcarriers
library = decoded_rate(ris.Scenario(users=1), gains, a_hat * ones, ones)
book.check("This rate and ris_lib's", bits * 32 / (32 + 34), library, within=1e-4)

# %% [markdown]
# The *spectral efficiency* is $I$ in bits, summed over the subcarriers that carry data, divided by the block length $L_\text{s}$, and multiplied by the data's share of the airtime. The library takes the mean over 16 evenly spread blocks, and
# weighs each block's distances by the error power that the receiver has measured there.
#
# ### The book's four rates
#
# Each rate counts one more cost than the one above it.
#
# | Rate | In code | What it adds |
# |---|---|---|
# | Achievable rate (23) | `rate` | The estimate only sets the phases. Each antenna counts as a channel of its own |
# | Rate after combining | `combining_rate` | The estimate also combines the antennas, into one channel. The decoder is told its mean gain, and the gain's changes count as noise |
# | Net rate | `net_rate` | The training takes airtime |
# | Spectral efficiency | `usable_rate` | The decoder has only the gains that the receiver has estimated |
#
# Here they are for slow users, on two hops with the base station off the mirror direction.

# %%
moving = {"profile": "two_hop", "bs_y_m": 0, "heading_deg": 90, "pgm_tolerance": 1e-5}
moving |= {"tracking": True, "residual_cfo": True}
slow = s.replace(**moving, speed_mps=0.5, data_blocks=500)
four = ["rate", "combining_rate", "net_rate", "usable_rate"]
result = ris.simulate(
    slow, ["printed", "tdma"], None, p.trials, p.seed, metrics=four, progress=False
).sel(stat="mean")
labels = ["Achievable rate", "After combining", "Net rate", "Spectral efficiency"]
rows = [(label, *result[x].values) for label, x in zip(labels, four, strict=True)]
header = ["", *map(book.words, result.scheme.values)]
book.table(header, rows, "In bit/s/Hz, at 0.5 m/s", within=0.2)

# %% [markdown]
# Most of the first fall is no real cost: eq. (23) counts each antenna as a channel of its own. By the net rate the two schemes are alike. Only the spectral efficiency makes each pay in full for its channel error, and the paper's method pays more. So we use that from here on. What follows holds for its decoder, up to the last section.
#
# ## Two timescales
#
# So far one frame does two jobs: it sets the surface, and it gives the receiver its channel. But the phases mostly follow the
# line of sight, which changes slowly. Only the effective channel $\bar g$ under those phases changes fast, and that needs no block for each element.
# A *two-timescale design* splits the two jobs, as [Zhi and co-authors](../book/bibliography.md) analyse.
#
# The scheme `held` does so. Every `refresh_period_s` it sends a *long frame*, the paper's unless `long_frame` names another. It sets the phases
# from that estimate, and holds them. Before each $D$ data blocks, a *short frame* of one block for each user gives the CFOs and the effective channel. Both
# frames count as airtime. Each trial looks at one random moment between two long frames.
#
# Two baselines learn nothing of the elements, and send only that short frame. `no_ris` has the surface switched off. `fixed` leaves it a flat mirror, and here we put the base station where that mirror points.
# That stands for *location-based phases*, which need no estimate. The refresh frame of chapter 12 pays for its earlier frame every 0.1 s.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
studies = ("two_timescales", "short_frames_only", "one_timescale")
runs = [book.results(name, p) for name in studies]
held, baselines, single = (book.at_best(run.data) for run in runs)
fig, ax = book.figure(height=4)
for best in (held, baselines, single):
    book.curves(ax, best, "usable_rate", "speed_mps")
ax.set_ylim(bottom=0)
book.show(
    fig,
    f"Plot 13.3. Each scheme with the best of its timings, at {book.sizes(runs[0])}.",
    "Falling curves. Two timescales and location-based phases coincide on top. The refresh frame and the full frames follow.",
    runs[0],
    finding="Two timescales lead every single frame, and match location-based phases.",
)

# %% [markdown]
# At 5 m/s, two timescales give 10.1 bit/s/Hz. With this decoder, the paper's method on its own gives 5.3 bit/s/Hz, little more than the 4.5 bit/s/Hz with no RIS.
# The table answers the chapter's question. The surface need be set only seldom. But the faster the users, the more often the effective channel must be measured.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
rows = []
for speed in held.speed_mps.values:
    at = held.sel(scheme="held", speed_mps=speed)
    mean, low, high = at["usable_rate"].sel(stat=["mean", "low", "high"]).values
    timing = f"{at.refresh_period_s.item():g} s", f"{at.data_blocks.item()} blocks"
    rows.append((f"{speed:g}", *timing, f"{mean:.2f} ± {(high - low) / 2:.2f}"))
header = ["m/s", "long frame every", "short frame every", "bit/s/Hz"]
title = "The best of 0.1, 1 or 10 s and 8 to 400 blocks, with 95% intervals"
book.table(header, rows, title)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("moving", p)

# %% [markdown]
# ## The claim of the paper
#
# The paper says that the longer frames of TDMA and OFDMA can outdate the estimate. It gives no
# speed. We test this in its own scenario, at 30 m/s.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
decoders, three = book.load("decoders"), ["printed", "tdma", "ofdma"]
at_rest = book.load("fig07_08_snr").sel(antennas=20, elements=64, snr_db=10)
at_speed = decoders.isel(case=0, data_blocks=0)
rest_db, moving_db = (
    book.db(x["cir_nmse"].sel(scheme=three, stat="mean")) for x in (at_rest, at_speed)
)
book.table(
    ["", *map(book.words, three)],
    [("At rest", *rest_db), ("At 30 m/s", *moving_db)],
    f"Mean channel NMSE in dB, from {at_rest.trials} and {at_speed.trials} stored trials",
    is_stored=True,
)

# %% [markdown]
# The motion raises TDMA's error by 10 dB, which is more than its whole lead over the paper's method. So the claim holds. But how much an outdated estimate costs depends on the decoder, as we will now see.
#
# ## A travelling pilot
#
# A frame's estimate is wrong from the start, and it ages while the users move. Both do harm in two places: in the weights that combine the antennas, and in the gains $\hat a$ that the decoder assumes. Slightly wrong weights only lose a little signal power. But a wrong gain acts as noise,
# which grows with the signal. And one factor for each user cannot mend it, since each subcarrier has an error of its own.
#
# So let the decoder learn each subcarrier's gain from the data blocks. One of a user's two tracking pilots stays where it is, and its angle $\theta$ follows each block's common phase.
# The other *travels*: in every block it moves to the user's next subcarrier. Where it stands, the symbol $s$ is known, and
#
# $$
# \hat a = r\,s^*\,e^{-j\theta} .
# $$
#
# A *round* over all subcarriers takes $L-1$ blocks. Every visit renews a gain, so none is older than that. As before, one fitted factor for each user and block then corrects all its gains.
# We count the blocks of the first round as lost. The frame, the estimate, the phases, the combining and the number of pilots all stay as they were.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
gains_from = {"the estimate": "usable_rate", "a travelling pilot": "travelling_rate"}
means = decoders.sel(stat="mean")
at_best, lengths = means.max("data_blocks"), means.idxmax("data_blocks")
rows = [
    (
        case,
        label,
        *at_best[metric].sel(case=case).values,
        int(lengths[metric].sel(case=case)[0]),
    )
    for case in decoders.case.values
    for label, metric in gains_from.items()
]
header = ["", "gains from", *map(book.words, three), "best data blocks of Jeong et al."]
title = f"Each frame alone in bit/s/Hz, with the best of 50 to 20 000 data blocks. Stored means of {decoders.trials} trials"
book.table(header, rows, title, is_stored=True)

# %% [markdown]
# With gains from the estimate, the method and TDMA are level at these speeds. TDMA's estimate starts better, but its frame takes longer and ages more.
#
# The middle rows have the setting of Plot 13.3. There, the travelling pilot takes the paper's frame alone to 10.4 bit/s/Hz, about what two timescales gave. It lifts even plain OFDMA to that.
# So what the frames lost above was lost in the decoder, and hardly in the phases or the combining. The longest run of data that we tried is then the best, and the length of the frame hardly matters.
#
# The old weights still work because a line of sight keeps its direction at the base station. In the last rows, scattering carries most of the power. The weights then age too, so the frame must come far more often, and the travelling pilot wins back less.
#
# ## What we learned
#
# - A receiver that tracks the phase takes away nearly all the harm of a residual CFO.
# - A decoder that takes its gains from the channel estimate pays in full for its error. A two-timescale design then beats every single frame, and at this SNR does as well as a surface that is given the geometry.
# - With a strong line of sight, a decoder that learns its gains from a travelling pilot needs no short frames. At this SNR, it hardly tells the paper's three schemes apart.
#
# In the library, this is [`transmission/detection.py`](../ris_lib/transmission/detection.py),
# [`model/motion.py`](../ris_lib/model/motion.py) and [`engine/trial.py`](../ris_lib/engine/trial.py). The travelling pilot is in `ris_book/variants.py`.
#
# ## Exercises
#
# **1. Homework: the best number of data blocks.** For short times, a tap moves along a straight line. So the power of its change
# over $D$ blocks grows as $(VD)^2$. If that change dwarfs the noise, the rate during the data is $F = c\,\ln\big(c_2/(VD)^2\big)$, with
# constants $c$ and $c_2$.
#
# 1. By how much does $F$ fall when the speed doubles? Use $c = (N-2K)/(L_\text{s}\ln 2)$, for the subcarriers without pilots.
# 2. Let $D_0 = T/L_\text{s}$ be the training in blocks. Show that the spectral efficiency is largest where
#    $D = D_0F/(2c) - D_0$. Since $F$ depends on $D$, this is not yet a solution.
# 3. Evaluate it for two timescales at 50 m/s, with $F$ at $D=16$, and compare it with the table.
#
# <details><summary>Solution</summary>
#
# Doubling $V$ takes $2c\ln 2$ off the rate, which is 1.4 bit/s/Hz.
#
# Since $dF/dD = -2c/D$, the derivative of $DF/(D+D_0)$ is zero where $D_0F/(D+D_0)^2 = 2c/(D+D_0)$. That gives
# $D + D_0 = D_0F/(2c)$.
#
# So the best $D$ is a few times the length of the training. For the short frame the formula gives about 9 data blocks. The table has 16, the next that was tried above 8.
# At low speeds the noise outweighs the change, and longer runs pay.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
with book.folded():
    c = (96 - 6) / (130 * np.log(2))
    fast = ris.Scenario(**moving, speed_mps=50, data_blocks=16)
    result = ris.simulate(
        fast, "held", None, 4, p.seed, metrics="usable_rate", progress=False
    )
    during_data = result["usable_rate"].sel(stat="mean").item() * (16 + 3) / 16
    best_blocks = 3 * during_data / (2 * c) - 3
    book.table(
        ["rate during the data", "best data blocks"],
        [(during_data, best_blocks)],
        "At the paper's sizes",
        within=0.5,
    )

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
if not runs[0].fresh:

    def needed_db(ber: np.ndarray) -> float:
        """The Eb/N0 at a BER of 1e-3."""
        return np.interp(3, -np.log10(np.maximum(ber, 1e-12)), ber.ebn0_db)

    def rate(result: object, **where: object) -> np.ndarray:
        return result["usable_rate"].sel(stat="mean", **where).values

    assert (rate(held) > rate(single)).all()
    tdma = bits_run.data.sel(scheme="tdma", stat="mean")
    with_tracking = tdma["ber"].sel(tracking=True)
    perfect = tdma["ber_perfect"].sel(tracking=False)
    method, turns = at_best["usable_rate"].sel(scheme=["printed", "tdma"]).T
    assert (abs(method / turns - 1) < 0.05).all()
    book.quoted(
        {
            "costs 0.3 dB": book.db(32 / 30),
            "within 0.7 dB": needed_db(with_tracking) - needed_db(perfect),
            "is 200 Hz": 30 / 0.15,
            "give 10.1 bit/s/Hz": rate(held, speed_mps=5),
            "gives 5.3 bit/s/Hz": rate(single, scheme="printed", speed_mps=5),
            "the 4.5 bit/s/Hz": rate(baselines, scheme="no_ris", speed_mps=5),
            "error by 10 dB": (moving_db - rest_db)[1],
            "alone to 10.4 bit/s/Hz": at_best["travelling_rate"][1, 0],
            "is 1.4 bit/s/Hz": 2 * c * np.log(2),
            "about 9 data blocks": best_blocks,
        }
    )
