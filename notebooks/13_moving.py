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
# # 13. When less training pays
#
# **When users move, which training frame gives the highest rate, and how often should it be sent?**
#
# At every speed that we try, a frame's length matters more than its accuracy.
# The paper's whole motive is that a long frame wastes airtime and outdates the estimate. So far we have modelled
# neither, and a shorter frame could win nothing. This chapter adds both. First it gives the receiver something that every
# real one has: it follows the phase during the data.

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

# %% jupyter={"outputs_hidden": true, "source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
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
p = book.read_parameters(globals(), names, sweeps="speed_mps")
s, rng = p.scenario, np.random.default_rng(p.seed)
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers

# %% [markdown]
# ## Tracking the phase
#
# [Left alone](09_anchored.ipynb#through-to-the-data), the residual CFO ruins the data of all the paper's schemes. It rotates all tones of a
# user by one common angle $\theta$, which grows from block to block. That is a single unknown for $L$ tones, and it is easy
# to follow.
#
# After combining, tone $n$ gives $r(n) \approx e^{j\theta}s(n)$ times a positive gain, where $s(n)$ is the symbol that was
# sent. With `tracking=True`, the receiver does this for each user and block:
#
# 1. Two of the user's tones carry known *pilots*. They give a first estimate,
#
# $$
# \hat\theta = \angle\sum_{n\text{ pilots}} s^*(n)\,r(n) .
# $$
#
# 2. It takes $\hat\theta$ off all tones, and decides each for the nearest symbol $\hat s(n)$.
# 3. Most decisions are right, so they can serve as pilots too. It takes the same sum over all $L$ tones, with $\hat s$ in
#    place of $s$. Steps 2 and 3 run twice.

# %%
from ris_lib.transmission.tracking import track

sent = np.exp(2j * np.pi * rng.integers(16, size=32) / 16)  # 16-PSK on 32 tones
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
# The pilots are not free. They carry no bits, so we charge their energy to $E_b$, which costs 0.3 dB, and leave their tones
# out of every rate.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
tracked, untracked = book.results("tracking_ber", p), book.results("residual_cfo", p)
without_cfo = book.results("fig11_ber", p)
fig, ax = book.figure(height=4)
book.curves(ax, tracked, "ber", "ebn0_db")
for run, label, dash in (
    (untracked, "TDMA, not tracked", ":"),
    (without_cfo, "TDMA, no CFO in the data", "-"),
):
    look = {"label": label, "color": "black", "marker": "", "linestyle": dash, "lw": 1}
    book.curves(ax, run, "ber", "ebn0_db", look=look, scheme="tdma")
ax.set_ylim(1e-7, 1)
book.show(
    fig,
    "Plot 13.1. The bit error rate with the residual CFO, and with tracking. At a BER of one in a thousand, TDMA is within 0.7 dB of its curve without any CFO. The paper's method keeps the floor that its channel error gives it.",
    "A dotted line stays flat at the top. TDMA and the anchored scheme fall just beside the ideal curve. The paper's method levels off.",
    tracked,
)

# %% [markdown]
# So a residual CFO alone is no reason to prefer one scheme. Tracking also follows
# [phase noise](09_anchored.ipynb#where-the-anchors-break), which no training can predict.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
noisy = book.results("tracking_noise", p)
fig, ax = book.figure()
for name in ("tdma", "anchored"):
    for tracking, dash, words in ((False, ":", "not tracked"), (True, "-", "tracked")):
        look = {"label": f"{book.words(name)}, {words}", "linestyle": dash}
        book.curves(
            ax, noisy, "ber", "linewidth", look=look, scheme=name, tracking=tracking
        )
book.show(
    fig,
    "Plot 13.2. Phase noise, at an Eb/N0 of −32 dB per path. Without tracking, even the anchored scheme fails as the linewidth grows. With it, both work until the phase changes too much within a block.",
    "Two dotted curves lie high or rise steeply with the linewidth. Two solid ones stay low, and rise only at the end.",
    noisy,
)

# %% [markdown]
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
# Here is one tap, made of eight waves as in the library, drawn many times.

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
    "Plot 13.3. How quickly a scattered tap forgets, at 30 m/s. By the end of TDMA's frame, half of the correlation is gone. The refresh frame of chapter 12 loses almost none.",
    "A curve falls from one, crosses zero, and swings with a shrinking amplitude. Three vertical lines mark the ends of the frames.",
)

# %% [markdown]
# With `speed_mps`, the scattered taps on the users' side change like this from block to block, in the training and in the
# data. That is the direct path and the first hop, or the whole path if the profile has no hops. The hop from the RIS to the
# base station stays still.
#
# The line of sight stays too. Its shift is the same on every element, so the receiver cannot tell it from the user's CFO,
# and we count it as part of that.
#
# **An NMSE is measured against the channel at time 0,** the start of the frame, to which every estimate refers. An estimate
# describes the middle of its frame best, so its error is about the same at the end, where the data begin.
#
# ## The net rate
#
# The link alternates between a training frame of $T$ samples and $D$ data blocks of $L_\text{s}$ samples. Within the data,
# the receiver combines the antennas with its estimate, and tracks the phase.
#
# For the [combining rate](06_pgm.ipynb#the-mirror-geometry), we count each tone's *mean* gain over the $D$ blocks as signal.
# Its variation, and the leakage from other tones, count as noise. So the rate falls as $D$ grows and the estimate ages. This takes for
# granted that the receiver learns the mean gain from the data, which flatters a very small $D$; we go no lower than 16. The
# *net rate* also charges for the airtime:
#
# $$
# \text{net rate} = \frac{DL_\text{s}}{DL_\text{s} + T}\times\text{combining rate} .
# $$
#
# The refresh frame needs a long one now and then. We send that every 0.1 s, with the users moving, and take its 0.9% of the
# airtime off too.
#
# Two more contenders need almost no training, since they learn only one channel: no RIS at all, and a flat mirror with
# *fixed phases*. The channel has two hops, and the base station lies off the mirror direction.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
book.explore("moving", p)

# %% [markdown]
# Too few data blocks waste the airtime, and too many outlive the estimate. The next plot takes the best number for each scheme
# and speed. It adds a surface with fixed phases that is *aimed*: the base station lies in its mirror direction.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
moving, aimed = book.results("moving", p), book.results("moving_aimed", p)
rates = moving.data["net_rate"].sel(stat="mean")
best, best_aimed = (
    rates.max("data_blocks"),
    aimed.data["net_rate"].sel(stat="mean", scheme="fixed").max("data_blocks"),
)
fig, axes = book.figure(1, best.sizes["elements"], 3.8, sharey=True, squeeze=False)
for ax, r in zip(axes[0], best.elements.values, strict=True):
    for name in best.scheme.values.tolist():
        ax.semilogx(
            best.speed_mps,
            best.sel(scheme=name, elements=r),
            label=book.words(name),
            **book.style(name),
        )
    ax.semilogx(
        best.speed_mps,
        best_aimed.sel(elements=r),
        "-",
        color="#bbbbbb",
        lw=4,
        zorder=1,
        label="Fixed phases, aimed",
    )
    short = rates.sel(scheme="refresh", elements=r)
    for speed in short.speed_mps.values:
        at = short.sel(speed_mps=speed)
        ax.annotate(
            f"{at.idxmax():.0f}",
            (speed, at.max()),
            (0, 6),
            textcoords="offset points",
            ha="center",
            fontsize=8.5,
            color=book.style("refresh")["color"],
        )
    ax.margins(x=0.1)
    ax.set(xlabel="Speed (m/s)", ylabel="Best net rate (bit/s/Hz)", title=f"R = {r}")
    ax.label_outer()
book.show(
    fig,
    "Plot 13.4. The best net rate of each scheme. The numbers are the refresh frame's best count of data blocks. Of those that must find their phases, the refresh frame wins at every point, and by more on a larger surface. This channel has the scattering that it needs. The three full frames differ little.",
    "Three panels of falling curves. An aimed fixed surface is on top, the refresh frame just below it, and no RIS at the bottom.",
    moving,
)

# %% [markdown]
# At $R=64$ and 5 m/s, the refresh frame gives 9.6 bit/s/Hz, with 50 data blocks. The paper's method gives 7.1 bit/s/Hz, with 500
# data blocks. That is a little less than an unaimed flat mirror gives with no training of the elements at all.
#
# At a low speed, a full frame trains often enough to follow the scattering. At a high speed it cannot, and
# does best to train seldom and use the line of sight alone. That is why its curves level off in Plot 13.4, where the best length
# is the longest that we tried.
#
# The aimed surface beats them all. So in this model, training the elements pays only where the right phases are not known from the geometry. Our
# receiver also never re-estimates the combined channel within the data. One that did would lift the full frames towards the aimed
# curve.
#
# ## The claim of the paper
#
# The paper says that the longer frames of TDMA and OFDMA can outdate the estimate, and that its own uses the pilots best. It gives no
# speed. We test this in its own scenario, at 30 m/s and with tracking.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
outdated, still = book.results("outdated", p), book.results("fig07_08_snr", p)
at_speed = outdated.data.sel(stat="mean", first_tap="geometric")
names = ["printed", "tdma", "ofdma_feedback"]
fig, (left, right) = book.figure(1, 2, 3.4)
where = {"first_tap": "geometric", "scheme": names}
book.dots(left, outdated.data.sel(where).isel(data_blocks=0), "cir_nmse", "median")
left.set_title("Median error")
for name in names:
    right.semilogx(
        at_speed.data_blocks,
        at_speed["net_rate"].sel(scheme=name),
        label=book.words(name),
        **book.style(name),
    )
right.set(
    xlabel="Data blocks a frame", ylabel="Net rate (bit/s/Hz)", title="Mean net rate"
)
book.show(
    fig,
    "Plot 13.5. The paper's scenario at 30 m/s. TDMA has lost nearly all of its lead in accuracy. The paper's shorter frame gives more when the data are short. With many data blocks the difference is gone.",
    "Three dots close together, and three rising curves of which the paper's lies slightly above the others.",
    outdated,
)

# %% [markdown]
# The motion raises TDMA's median error by 9 dB, so the paper is right that a long frame outdates the estimate. In net rate, its method
# leads TDMA by 12% with 150 data blocks, and by under 0.5% with 4000.
#
# [Our verdict](../book/verdicts.md#section-vii-the-numerical-results) gives each scheme its best number of data blocks. That is the largest,
# where they nearly tie, because in our model the line of sight never ages. A link that must train often does gain from the paper's frame.
#
# ## What we learned
#
# - A receiver that tracks the phase takes away nearly all the harm of a residual CFO, and of moderate phase noise.
# - In this model, a frame's length matters more than its accuracy.
# - Saving a third of the frame, as the paper does, gains little. Saving four fifths gains much, if
#   [the channel allows it](12_less_training.ipynb#where-it-breaks).
#
# In the library, this is [`transmission/tracking.py`](../ris_lib/transmission/tracking.py),
# [`propagation/motion.py`](../ris_lib/propagation/motion.py) and [`engine/data_stages.py`](../ris_lib/engine/data_stages.py). With
# tracking or motion, a rate is taken from 8 to 48 evenly spread data blocks.
#
# ## Exercises
#
# **1. Homework: the best number of data blocks.** For short times, a tap moves along a straight line. So the power of its variation
# over $D$ blocks grows as $(VD)^2$. If that variation dwarfs the noise, the combining rate is $F = c\,\ln\big(c_2/(VD)^2\big)$, with
# constants $c$ and $c_2$.
#
# 1. By how much does the combining rate fall when the speed doubles? Use $c = (N-2K)/(L_\text{s}\ln 2)$, for the tones without pilots.
# 2. Let $D_0 = T/L_\text{s}$ be the training in blocks. Show that the net rate is largest where
#    $D = D_0F/(2c) - D_0$. Since $F$ depends on $D$, this is not yet a solution.
# 3. Evaluate it with $F$ at $D=50$, for the refresh frame at $R=64$ and 5 m/s, and compare it with the stored study.
#
# <details><summary>Solution</summary>
#
# Doubling $V$ takes $2c\ln 2$ off the rate, which is 1.4 bit/s/Hz.
#
# Since $dF/dD = -2c/D$, the derivative of $DF/(D+D_0)$ is zero where $D_0F/(D+D_0)^2 = 2c/(D+D_0)$. That gives
# $D + D_0 = D_0F/(2c)$.
#
# So the best $D$ is a few times the length of the training, and depends on the speed only through the logarithm in $F$. For the short
# frame the formula gives about 60 data blocks, in line with the stored study's grid.
#
# </details>

# %% jupyter={"outputs_hidden": true, "source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-cell"]
c = (96 - 6) / (130 * np.log(2))
paper = ris.Scenario(
    profile="two_hop",
    bs_y_m=0,
    speed_mps=5,
    tracking=True,
    residual_cfo=True,
    data_blocks=50,
)
result = ris.simulate(
    paper, "refresh", trials=4, seed=p.seed, metrics="combining_rate", progress=False
)
combining = result["combining_rate"].sel(stat="mean").item()
best_blocks = 12 * combining / (2 * c) - 12
book.table(
    ["combining rate", "best data blocks"],
    [(combining, best_blocks)],
    "From the formula",
    within=0.5,
)

# %% jupyter={"outputs_hidden": true, "source_hidden": true} mystnb={"code_prompt_hide": "Hide the check of this page's numbers", "code_prompt_show": "Show the check of this page's numbers"} tags=["hide-cell"]
if not moving.fresh:

    def needed_db(ber: np.ndarray) -> float:
        """The Eb/N0 at a BER of 1e-3."""
        return np.interp(3, -np.log10(np.maximum(ber, 1e-12)), ber.ebn0_db)

    with_tracking = tracked.data["ber"].sel(scheme="tdma", stat="mean")
    no_cfo = without_cfo.data["ber"].sel(scheme="tdma", stat="mean")
    short, long = (
        rates.sel(scheme=x, elements=64, speed_mps=5) for x in ("refresh", "printed")
    )
    tdma = {"scheme": "tdma", "stat": "median"}
    rise = outdated.data["cir_nmse"].sel(tdma | {"first_tap": "geometric"})[
        0
    ] / still.data["cir_nmse"].sel(
        tdma | {"antennas": 20, "elements": 64, "snr_db": 10}
    )
    lead = (
        100
        * at_speed["net_rate"].sel(scheme="printed")
        / at_speed["net_rate"].sel(scheme="tdma")
        - 100
    )
    book.quoted(
        {
            "costs 0.3 dB": book.db(32 / 30),
            "within 0.7 dB": needed_db(with_tracking) - needed_db(no_cfo),
            "is 200 Hz": 30 / 0.15,
            "its 0.9%": 100
            * ris.get_scheme("rank_one").samples(s)
            / s.bandwidth_hz
            / s.refresh_period_s,
            "9.6 bit/s/Hz, with 50 data blocks": [short.max(), short.idxmax()],
            "7.1 bit/s/Hz, with 500 data blocks": [long.max(), long.idxmax()],
            "error by 9 dB": book.db(rise),
            "by 12%": lead.sel(data_blocks=150),
            "by under 0.5%": abs(lead.sel(data_blocks=4000)),
            "is 1.4 bit/s/Hz": 2 * c * np.log(2),
            "about 60 data blocks": round(best_blocks, -1),
        }
    )
