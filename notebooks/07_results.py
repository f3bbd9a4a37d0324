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
# # 7. Results
#
# **Do the paper's numerical claims hold?**
#
# Mostly. At an SNR of 10 dB, with 20 antennas and 64 elements:
#
# - The paper's method has a channel NMSE of −10 dB. That is 6 dB better than OFDMA, and 7 dB worse than TDMA.
# - That error does not catch up with TDMA's as the array and the surface grow. But the method's bit errors are about as few.
# - The PGM is as good as a grid search, and every scheme's estimate gets nearly the achievable rate of perfect CSI.
#
# This is section VII of the paper. We first take one trial from the pilots to the bits, with the functions of [`paper.py`](../ris_lib/paper.py), and define all that is measured. Each of the paper's figures is then
# a mean over many such trials. We test what the paper *says* of its figures, since we have its text and not its curves.
#
# [The table of our choices](appendix.ipynb#the-table-of-our-choices) shows what these findings rest on. Receivers that the paper does not have can change the ranking, and [chapter 9](09_anchored.ipynb#joint-least-squares) measures those.

# %% mystnb={"code_prompt_hide": "Hide the parameters", "code_prompt_show": "Show the parameters"} tags=["parameters", "hide-cell"]
# Parameters
users = 3  # each of these four sizes can be a list, such as "8, 32"
antennas = 20
elements = 64
taps = 32
snr_db = 10
kappa_db = 4
ebn0_db = "-46, -42, -38:2:-28"
figures = None  # such as 8, or "8, 11"; None runs the whole chapter
trials = 8  # when a parameter has changed
seed = 1
output = None  # a folder for the CSV and PDF of each figure

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the set-up", "code_prompt_show": "Show the set-up"} tags=["hide-cell"]
import numpy as np
import scipy.stats

try:
    import ris_book as book
    import ris_lib as ris
    from ris_lib import paper
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. Get the book's repository, and run this in it: pip install '.[notebooks]'"
    ) from None

lists = "users antennas elements taps snr_db kappa_db ebn0_db"
p = book.read_parameters(
    globals(),
    f"{lists} figures trials seed output",
    sweeps=lists,
    defaults={"ebn0_db": "-46, -42, -38:2:-28", "trials": 8},
    has_rates=True,
)
book.check_output(p, [f"fig{number:02d}" for number in p.figures])
s, rng = p.scenario, np.random.default_rng(p.seed)
K, M, R, L, N = s.users, s.antennas, s.elements, s.taps, s.subcarriers
whole_chapter = p.options["figures"] is None

# %% [markdown]
# ## One trial, from the pilots to the bits
#
# **The training.** A trial draws a channel and the CFOs. `paper.train` then sends a scheme's pilots, and estimates both from the received samples.
# For the paper's method it runs the steps of [chapter 4](04_proposed.ipynb).

# %%
g = paper.draw_channel(rng, K, M, R, L, s.kappa_db)  # g[user, antenna, path, tap]
cfo = paper.draw_cfo(rng, K)
cfo_hat, g_hat = paper.train("printed", rng, g, cfo, s.noise_power)

# %% [markdown]
# **The two errors.** With the $K$ CFOs in a vector $\boldsymbol\epsilon$, the paper's NMSE of the CFOs is
#
# $$
# \eta_\epsilon = \frac1K\,\mathbb E\,\frac{\lVert\hat{\boldsymbol\epsilon}-\boldsymbol\epsilon\rVert^2}{\lVert\boldsymbol\epsilon\rVert^2} .
# $$
#
# The matrix $\boldsymbol G_{k,m}$ holds all taps of all paths from user $k$ to antenna $m$, and its squared norm adds up their powers. The NMSE of the channel is
#
# $$
# \eta_\text{g} = \frac{1}{MK}\sum_{k,m}\mathbb E\,\frac{\lVert\hat{\boldsymbol G}_{k,m}-\boldsymbol G_{k,m}\rVert^2}{\lVert\boldsymbol G_{k,m}\rVert^2} .
# $$
#
# In both, $\mathbb E$ is the mean over the trials. Here is this trial's part.

# %%
eta_cfo = np.sum((cfo_hat - cfo) ** 2) / np.sum(cfo**2) / K

eta_g = 0
for k in range(K):
    for m in range(M):
        error_power = np.sum(abs(g_hat[k, m] - g[k, m]) ** 2)
        eta_g += error_power / np.sum(abs(g[k, m]) ** 2) / (M * K)

book.check("This CFO NMSE and paper.py's", eta_cfo, paper.cfo_nmse(cfo_hat, cfo))
book.check("This channel NMSE and paper.py's", eta_g, paper.cir_nmse(g_hat, g))

# %% [markdown]
# **The rate.** The PGM of [chapter 6](06_pgm.ipynb) sets the surface. It knows only the estimate, but the data then meet the true channel.
# So the achievable rate is eq. (23) for the *true* channel $z$, under the phases that the *estimate* gave.

# %%
h, h_hat = paper.responses(g), paper.responses(g_hat)  # h[antenna, subcarrier, path]
phases = paper.pgm(h_hat, s.noise_power)
z = h @ phases  # the channel of the data: z[antenna, subcarrier]
z_hat = h_hat @ phases  # what the base station takes it to be

rate = np.sum(np.log2(1 + abs(z) ** 2 / s.noise_power)) / (N + s.prefix_length)  # (23)
book.check("This rate and paper.py's", rate, paper.rate(h, phases, s.noise_power, L))

# %% [markdown]
# **The bits.** Each user sends $R+1$ blocks of data on its own comb of subcarriers. A symbol $s$ is one of 16 points on the unit circle, which is *16-PSK*, and carries four bits.
# Neighbouring points differ in one bit. On a subcarrier, antenna $m$ receives $r_m = z_m s + w_m$. The paper says nothing of a CFO in the data, and we leave it out until [chapter 13](13_moving.ipynb#tracking-the-phase).
#
# The noise is set by $E_b/N_0$, the energy of one bit over the noise density. Like the SNR, it counts one path at one antenna. A bit has the energy $1/4$, so $w_m$ has the power $1/(4E_b/N_0)$.
# The surface and the antennas then multiply the signal's power by the *array gain* $G$, the mean of $\sum_m\lvert z_m\rvert^2$ over the subcarriers. They add 48 dB, which is why the values of $E_b/N_0$ look so low.
#
# The base station joins the antennas by maximum-ratio combining with its estimate $\hat z$:
#
# $$
# \hat s = \frac{\sum_m \hat z_m^*\, r_m}{\sum_m \lvert\hat z_m\rvert^2} .
# $$
#
# It decides for the point nearest to $\hat s$. The *bit error rate* (BER) is the share of wrong bits.

# %%
points, bits = paper.psk_constellation()  # points[number], bits[number, bit]
sent = rng.integers(16, size=(R + 1, N))  # sent[block, subcarrier]

array_gain = np.mean(np.sum(abs(z) ** 2, axis=0))
level_db = 18 - book.db(array_gain)  # an Eb/N0 of 18 dB after combining
noise = paper.complex_gaussian(rng, (M, R + 1, N), 1 / (4 * 10 ** (level_db / 10)))

r = np.zeros((M, R + 1, N), complex)
s_hat = np.zeros((R + 1, N), complex)
for m in range(M):
    r[m] = z[m] * points[sent] + noise[m]
    s_hat += z_hat[m].conj() * r[m]
s_hat /= np.sum(abs(z_hat) ** 2, axis=0)

wrong_bits = 0
for b in range(R + 1):
    for n in range(N):
        decided = np.argmin(abs(points - s_hat[b, n]))
        wrong_bits += np.sum(bits[decided] != bits[sent[b, n]])
ber = wrong_bits / (4 * sent.size)

print(f"{wrong_bits} of {4 * sent.size} bits are wrong")
from_file = paper.bit_error_rate(sent, paper.combine(r, z_hat))
book.check("The share of right bits and paper.py's", 1 - ber, 1 - from_file)

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if whole_chapter:
    fig, axes = book.figure(1, 2, 3.3, sharex=True, sharey=True)
    for ax, combined, title in (
        (axes[0], s_hat, "Combined with the estimate"),
        (axes[1], paper.combine(r, z), "Combined with the true channel"),
    ):
        ax.plot(combined.real.ravel(), combined.imag.ravel(), ".", ms=1.5, ls="")
        ax.plot(points.real, points.imag, "k+", ls="")
        ax.set(xlabel="In phase", ylabel="Quadrature", title=title, aspect="equal")
        ax.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4))
        ax.label_outer()
    book.show(
        fig,
        "Plot 7.1. This trial's received symbols, with the same noise in both panels. The crosses are the points that can be sent.",
        "Two rings of sixteen clouds, which look alike.",
        finding="Combining with the estimate is nearly as good as with the true channel.",
    )

# %% [markdown]
# **The other curves** of the figures differ only in where the estimate comes from. [TDMA and OFDMA](03_tdma.ipynb) are the paper's baselines.
# With *perfect CSI*, the estimate is the true channel.
#
# The paper does not say who corrects OFDMA's CFOs, and its text suggests the base station. We also draw *OFDMA with feedback*: after the CFO stage, each user is told
# its estimate, and retunes its oscillator before it sends the combs.

# %%
estimates = {"printed": (cfo_hat, g_hat)}
for scheme in ("tdma", "ofdma"):
    estimates[scheme] = paper.train(scheme, rng, g, cfo, s.noise_power)

fed_back = estimates["ofdma"][0]  # what the CFO stage found
pilots, Phi = paper.ofdma_pilots(K, R, L), paper.dft_patterns(R)
combs = paper.add_prefix(pilots, s.prefix_length, copied_from="end")
y = paper.receive(rng, combs, s.prefix_length, Phi, g, cfo - fed_back, s.noise_power)
estimates["ofdma_feedback"] = fed_back, paper.ofdma_channel(y, pilots, Phi, np.zeros(K))
estimates["Perfect CSI"] = cfo, g

rows = []
for scheme, (cfo_found, g_found) in estimates.items():
    h_found = paper.responses(g_found)
    phases = paper.pgm(h_found, s.noise_power)
    r = paper.send_data(rng, points[sent], h @ phases, level_db)
    errors = paper.cfo_nmse(cfo_found, cfo), paper.cir_nmse(g_found, g)
    rate = paper.rate(h, phases, s.noise_power, L)
    ber = paper.bit_error_rate(sent, paper.combine(r, h_found @ phases))
    in_db = [book.db(error) if error else "no error" for error in errors]
    rows.append((book.words(scheme), *in_db, rate, f"{ber:.4f}"))
header = ["", "CFO NMSE (dB)", "Channel NMSE (dB)", "Rate (bit/s/Hz)", "BER"]
book.table(header, rows, "One trial of each, on the same channel")

# %% [markdown]
# ## Many trials
#
# `paper.trial` does such a trial in one call, for the method, TDMA or plain OFDMA. One trial says little, so we repeat it with fresh draws and take the mean: a *Monte-Carlo simulation*.
# `ris.simulate` is a faster engine for the same trial, and the tests hold it to `paper.py`. It takes the schemes, a *sweep* of settings, of which it runs every combination,
# and the *metrics* to measure. A setting that is not named has the paper's value: $K=3$, $L=32$, $M=20$, $R=64$, κ = 4 dB and an SNR of 10 dB.
#
# Above each figure stands its *experiment*, which holds those arguments. `ris.simulate(**experiment_7, trials=5000)` gives Fig. 7, and the rates have 500 trials.
# That takes too long for a page, so the figures show stored runs of these very calls. If you change a parameter or an experiment, a few fresh trials run instead.
#
# In every figure, a line is a mean and a band, often too thin to see, is its 95% interval. From a few trials it can reach zero, and is then drawn as bars that run off the axis. The paper names $M$ and $R$ only for Figs. 11 and 12, so the other sizes are ours.
#
# ## CFO error
#
# **The paper says** that $\eta_\epsilon$ falls with $M$ and $R$, and that it comes close to TDMA's as they
# grow, because interference and not noise then sets it.

# %%
experiment_7 = {
    "schemes": ["printed", "tdma"],
    "sweep": {
        "antennas": [20, 100],
        "elements": [16, 64],
        "snr_db": [0, 5, 10, 15, 20, 25, 30],
    },
    "metrics": ["cfo_nmse"],
}

# %% [markdown]
# The figure has TDMA twice, for this reason. `simulate` gives all schemes the same CFOs in hertz. The paper draws them within half a subcarrier spacing, and its TDMA block has $2KL$ samples, so its
# subcarriers lie half as far apart. As we read it, TDMA there has CFOs of half as many hertz. Its error in hertz does not depend on their size, so the ratio $\eta_\epsilon$ is four times as large.
# That is the curve *in its own spacings*, by which we judge the claims. It flatters the method by 6 dB.

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if 7 in p.figures:
    fig_7 = book.stored_run(p, experiment_7)
    fig = book.paper_figures.fig07(fig_7.data)
    book.show(
        fig,
        "Fig. 7 of the paper, our redrawing. The mean CFO error against the SNR.",
        "Four panels, each with three parallel falling lines, of which the upper two are close.",
        fig_7,
        finding="The errors fall in step. In its own spacings, TDMA's is within 2.5 dB of the method's.",
    )
    book.downloads(fig, "fig07", p)
    book.show_verdict(
        "cfo_is_close", "cfo_gap_shrinks", "cfo_has_a_floor", briefly=True
    )

# %% [markdown]
# ## Channel error
#
# **The paper says** that its $\eta_\text{g}$ is below OFDMA's, and that it comes close to TDMA's as $M$ and $R$ grow.

# %%
experiment_8 = {
    "schemes": ["printed", "tdma", "ofdma", "ofdma_feedback"],
    "sweep": {
        "antennas": [20, 100],
        "elements": [16, 64],
        "snr_db": [0, 5, 10, 15, 20, 25, 30],
    },
    "metrics": ["cir_nmse"],
}

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if 8 in p.figures:
    fig_8 = book.stored_run(p, experiment_8)
    fig = book.paper_figures.fig08(fig_8.data)
    book.show(
        fig,
        "Fig. 8 of the paper, our redrawing. The mean channel error against the SNR.",
        "Four panels. OFDMA is flat, and the paper's method levels off below it. OFDMA with feedback and TDMA keep falling.",
        fig_8,
        finding="OFDMA has an error floor, which feedback removes. The paper's method has a lower one, and TDMA keeps falling.",
    )
    book.downloads(fig, "fig08", p)
    book.show_verdict("beats_ofdma", "channel_is_close", briefly=True)

# %% [markdown]
# OFDMA's floor is [the interference between its users](03_tdma.ipynb#the-ofdma-baseline), which correcting one user at a time cannot undo.
# TDMA is limited by its CFO estimates at every SNR, and more antennas improve those. They help the paper's method too, at a low SNR. But its floor comes from
# [what the body of a block does not show of the taps](04_proposed.ipynb#the-repair-a-ridge), and no number of antennas lowers that. So its gap to TDMA widens.
#
# You need not take these curves on trust. Here is a short Monte-Carlo loop over `paper.trial`, drawn on top of one panel.


# %%
def mean_nmse(scheme: str, snr_db: float, trials: int) -> float:
    total = 0
    for _ in range(trials):
        one = paper.trial(scheme, rng, K, M, R, L, snr_db, s.kappa_db)
        total += one["cir_nmse"]
    return total / trials


# %% jupyter={"source_hidden": true} tags=["hide-input"]
if whole_chapter:
    snrs_db, count = [0, 10, 20, 30], min(p.trials, 8)
    stored = book.at_sizes(fig_8, s)["cir_nmse"].sel(stat="mean")
    fig, ax = book.figure()
    for scheme in ("printed", "tdma", "ofdma"):
        means = [mean_nmse(scheme, snr_db, count) for snr_db in snrs_db]
        curve, look = stored.sel(scheme=scheme), book.style(scheme, linestyle="")
        ax.plot(curve.snr_db, book.db(curve), "-", color=look["color"])
        ax.plot(snrs_db, book.db(means), label=book.words(scheme), **look)
    ax.set(xlabel="SNR (dB)", ylabel="Channel NMSE (dB)", title=f"M = {M}, R = {R}")
    book.show(
        fig,
        f"Plot 7.2. The markers are means of {count} calls of paper.trial. The lines are those of Fig. 8.",
        "Three lines, each with four markers on it or close by.",
        finding="They agree, within the scatter of so few trials.",
    )

# %% [markdown]
# ## Achievable rate
#
# **The paper says** that the PGM reaches the rate of a grid search, and that with large $M$ and $R$ it does so from an estimate too.
#
# The paper's base station, at $y=200$ m, stands [where a flat mirror already points](06_pgm.ipynb#the-mirror-geometry). That cannot test a search. So we also put it at $y=0$, off the mirror direction, and judge the claims there.
# This setting, `bs_y_m`, changes only the phases of the lines of sight.
#
# Nobody can try a whole grid of 64 phases. Our grid search starts from a flat mirror, and gives one element after another the best of 16 equally spaced phases. It repeats that until a round gains no more.
# Here it is for a small surface, with perfect CSI.

# %%
h_small = paper.responses(paper.draw_channel(rng, 1, 4, 8, L, s.kappa_db, bs_y_m=0))
grid = np.exp(2j * np.pi * np.arange(16) / 16)

phases = np.ones(8 + 1, complex)
reached, before = paper.objective(h_small, phases, s.noise_power), 0
while reached - before > 1e-5 * reached:
    before = reached
    for element in range(1, 8 + 1):
        values = []
        for candidate in grid:
            phases[element] = candidate
            values.append(paper.objective(h_small, phases, s.noise_power))
        phases[element], reached = grid[np.argmax(values)], max(values)

rows_of_h, snr = h_small.reshape(-1, 8 + 1), 1 / s.noise_power
engine = ris.optimize_phases(rows_of_h, snr, "elementwise", tolerance=1e-5)
book.check("This grid search and the engine's", reached, engine.objective)

# %% [markdown]
# In the call, that search is `elementwise`, and `ones` is a flat mirror, which does no search at all. Every search ends once it gains less than the share `pgm_tolerance`.
# The metric `rate` is the one above, and `rate_perfect` is the same with perfect CSI. The figure draws `rate_perfect` for all three, and `rate` for the PGM.

# %%
experiment_9 = {
    "scenario": {"pgm_tolerance": 1e-5},
    "schemes": ["printed"],
    "sweep": {
        "optimizer": ["pgm", "elementwise", "ones"],
        "bs_y_m": [200, 0],
        "antennas": [20, 100],
        "elements": [4, 8, 16, 32, 64],
    },
    "metrics": ["rate", "rate_perfect"],
}

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if 9 in p.figures:
    fig_9 = book.stored_run(p, experiment_9)
    fig = book.paper_figures.fig09(fig_9.data)
    book.show(
        fig,
        "Fig. 9 of the paper, our redrawing. The achievable rate against the size of the surface. The estimate is that of the paper's method.",
        "Four panels of rates that rise with R. On the left all curves coincide. On the right the flat mirror lies far below the other three, which coincide.",
        fig_9,
        finding="The PGM lies on the grid search in both places, with or without an estimate. Only off the mirror direction is that better than doing nothing.",
    )
    book.downloads(fig, "fig09", p)
    book.show_verdict("pgm_reaches_the_grid", "rate_approaches", briefly=True)

# %% [markdown]
# **Why hundreds of bit/s/Hz?** Eq. (23) adds a logarithm for every antenna, as if each carried data of its own. At $R=64$, a subcarrier at one antenna has an SNR of about 45 dB, which is worth about 15 bits.
# The prefix leaves the share $96/130$ of the time, and 20 antennas then make 219 bit/s/Hz. But all antennas receive the *same* symbol. Combining them multiplies the SNR by $M$, and not the rate, so one receiver gets about 14 bit/s/Hz.
# Read (23) as a score for the phases, and not as a throughput.
#
# **The paper says** too that at large $R$, every scheme's estimate gives a rate close to the grid search's. The benchmark in this figure is the PGM with perfect CSI, which Fig. 9 shows to be as good.

# %%
experiment_10 = {
    "scenario": {"pgm_tolerance": 1e-5},
    "schemes": ["printed", "tdma", "ofdma", "ofdma_feedback"],
    "sweep": {
        "bs_y_m": [200, 0],
        "antennas": [20, 100],
        "elements": [4, 8, 16, 32, 64],
    },
    "metrics": ["rate", "rate_perfect"],
}

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if 10 in p.figures:
    fig_10 = book.stored_run(p, experiment_10)
    fig = book.paper_figures.fig10(fig_10.data)
    book.show(
        fig,
        "Fig. 10 of the paper, our redrawing. The achievable rate when the PGM works on each scheme's estimate. The markers differ in size, so that none hides another.",
        "Four panels, in each of which five curves coincide and rise with R.",
        fig_10,
        finding="Every scheme stays within 0.5% of the rate with perfect CSI, at every size.",
    )
    book.downloads(fig, "fig10", p)
    book.show_verdict("every_rate_is_close", briefly=True)

# %% [markdown]
# Even OFDMA's poor estimate is good enough here. The phases have only to line up the lines of sight, and each is seen at every antenna and subcarrier, so its errors average out.
#
# ## Bit errors
#
# **The paper says** that its BER is below OFDMA's, and similar to TDMA's. The pilots keep their SNR, and only the noise in the data changes.
# The metric `ber_perfect` is the BER with perfect CSI. `array_gain` is $G$, by which the upper axis is shifted.
# Where a run counts no error, an open marker with an arrow shows the upper end of the 95% interval.

# %%
experiment_11 = {
    "scenario": {"pgm_tolerance": 1e-5},
    "schemes": ["printed", "tdma", "ofdma", "ofdma_feedback"],
    "sweep": {"ebn0_db": [-46, -42, -38, -36, -34, -32, -30, -28]},
    "metrics": ["ber", "ber_perfect", "array_gain"],
}

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if 11 in p.figures:
    fig_11 = book.stored_run(p, experiment_11)
    fig = book.paper_figures.fig11(fig_11.data)
    book.show(
        fig,
        f"Fig. 11 of the paper, our redrawing. The bit error rate of 16-PSK, with {book.sizes(fig_11)}.",
        "OFDMA is flat at the top. The other curves fall together.",
        fig_11,
        finding="The paper's method, TDMA and OFDMA with feedback follow the curve of perfect CSI. Plain OFDMA has an error floor.",
    )
    book.downloads(fig, "fig11", p)
    book.show_verdict("fewer_errors_than_ofdma", "similar_ber", briefly=True)

# %% [markdown]
# The method's channel error is five times TDMA's, so why do the bits not show it? The data meet only the sum of the paths under one setting, here nearly that of block 0.
# In that sum the lines of sight add up in amplitude, and the errors only in power. That needs [the ridge to spare the first tap](04_proposed.ipynb#the-ridge-must-spare-the-first-tap).
# It also needs the mirror geometry: elsewhere, [the method and TDMA both have to track the phase](appendix.ipynb#the-table-of-our-choices).

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if whole_chapter:
    book.explore("link", p)

# %% [markdown]
# ## The line of sight
#
# **The paper says** that as the Rician factor $\kappa$ grows, the channel error is flat, then falls, and is then flat again.

# %%
experiment_12 = {
    "scenario": {"antennas": 100},
    "schemes": ["printed"],
    "sweep": {"kappa_db": [-10, -7, -4, 0, 4, 9, 14, 17, 20]},
    "metrics": ["cir_nmse"],
}

# %% jupyter={"source_hidden": true} tags=["hide-input"]
if 12 in p.figures:
    fig_12 = book.stored_run(p, experiment_12)
    fig = book.paper_figures.fig12(fig_12.data)
    book.show(
        fig,
        f"Fig. 12 of the paper, our redrawing. The mean channel error against the Rician factor, with {book.sizes(fig_12)}.",
        "A line that falls in an S shape.",
        fig_12,
        finding="The solve misses a share of the scattered taps, which is the first floor. As κ grows there is less to miss, until the noise sets the second.",
    )
    book.downloads(fig, "fig12", p)
    book.show_verdict("three_regions", briefly=True)

# %% [markdown]
# [The verdict page](../book/verdicts.md) has every claim, with our rule for it. In [`paper.py`](../ris_lib/paper.py), this chapter is section VII and the function `trial`.
# To get a figure at your own sizes, [pass them to papermill](../book/batch.md#a-chapters-figures).
#
# ## Exercises
#
# **1. Homework: Fig. 11 by hand.** Predict the curve of perfect CSI at the paper's sizes, without a simulation.
#
# 1. The RIS lines up the line of sight of all $R+1$ paths, and the combiner adds $M$ antennas. By what factor does that raise the SNR?
#    Leave out the scattered taps.
# 2. A 16-PSK symbol has the energy $4E_b$, before this gain. It is decided wrongly when the noise carries it across one of the two
#    borders to its neighbours. How far away are they?
# 3. Find the BER, and compare it with the stored one at an Eb/N0 of −34 dB.
#
# <details><summary>Solution</summary>
#
# A path's line of sight has the power $\kappa/(1+\kappa)$. Amplitudes add over the paths, and powers over the antennas. So the gain is
# $G = M(R+1)^2\kappa/(1+\kappa)$, which is 47.8 dB.
#
# The borders lie at the angles $\pm\pi/16$ from the point, whose radius is $\sqrt{4GE_b}$. Their distance is the radius times $\sin(\pi/16)$.
#
# The noise across a border is Gaussian, with the variance $N_0/2$. Let $Q(x)$ be the chance that a standard Gaussian exceeds $x$. There are two
# borders, and a crossing spoils one bit of four:
#
# $$
# \text{BER} \approx \frac24\,Q\Big(\sqrt{8GE_b/N_0}\,\sin\frac{\pi}{16}\Big) .
# $$
#
# This is only about 10% below the stored value. So the channel after the RIS behaves almost like one without fading.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
if whole_chapter:
    with book.folded():
        k_factor = 10**0.4
        gain = 20 * 65**2 * k_factor / (1 + k_factor)
        distance = np.sqrt(8 * gain * 10**-3.4) * np.sin(np.pi / 16)
        by_hand = scipy.stats.norm.sf(distance) / 2
        print(f"gain {book.db(gain):.1f} dB, BER {by_hand:.1e}")

# %% [markdown]
# **2.** Remove the line of sight, so that the phases must really come from the estimate. How do the rates compare now?
#
# <details><summary>Solution</summary>
#
# The schemes now differ, in the order of their channel errors. Each keeps more than 97% of the rate with perfect CSI, but that says little: random phases already get about 94%.
# No setting can line up so many independent taps, so there is little to gain, and OFDMA loses over a third of it.
#
# </details>

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the solution's code", "code_prompt_show": "Show the solution's code"} tags=["hide-input"]
if whole_chapter:
    with book.folded():
        rivals = ["printed", "tdma", "ofdma", "ofdma_feedback"]
        scattered = ris.Scenario(kappa_db=-np.inf, optimizer="best")
        rates = ris.simulate(
            scattered, rivals, trials=4, seed=p.seed, metrics=["rate", "rate_perfect"]
        ).sel(stat="mean")
        shares = 100 * (rates["rate"] / rates["rate_perfect"]).values
        unsteered = ris.simulate(
            scattered.replace(optimizer="random"),
            "tdma",
            None,
            4,
            p.seed,
            metrics="rate",
        ).sel(stat="mean")
        blind = 100 * (unsteered["rate"] / rates["rate_perfect"]).item()
        book.table(
            ["", "share in %"],
            [
                *zip(map(book.words, rivals), shares, strict=True),
                ("Random phases", blind),
            ],
            "Share of the rate with perfect CSI, always at the paper's sizes",
            within=0.5,
        )

# %% jupyter={"source_hidden": true} mystnb={"code_prompt_hide": "Hide the check", "code_prompt_show": "Show the check"} tags=["hide-cell"]
if whole_chapter and not any(x.fresh for x in (fig_7, fig_8, fig_10, fig_11)):
    usual = {"antennas": 20, "elements": 64, "stat": "mean"}
    ours, tdma, ofdma, _ = book.db(fig_8.data["cir_nmse"].sel(snr_db=10, **usual))
    cfo_db = book.db(fig_7.data["cfo_nmse"].sel(stat="mean"))
    rates, bers = fig_10.data.sel(stat="mean"), fig_11.data.sel(stat="mean")
    stored = bers["ber_perfect"].sel(scheme="tdma", ebn0_db=-34)
    combined_snr = 10 * float(bers["array_gain"].mean())
    book.quoted(
        {
            "NMSE of −10 dB": ours,
            "6 dB better": ofdma - ours,
            "7 dB worse": ours - tdma,
            "within 2.5 dB of the": cfo_db[0] - cfo_db[1] - book.db(4),
            "the method by 6 dB": book.db(4),
            "add 48 dB": book.db(combined_snr / 10),
            "about 45 dB": book.db(combined_snr / 20),
            "worth about 15 bits": np.log2(1 + combined_snr / 20),
            "make 219 bit/s/Hz": fig_10.data["rate"].sel(**usual),
            "about 14 bit/s/Hz": np.log2(1 + combined_snr) * 96 / 130,
            "within 0.5%": 100 * (1 - rates["rate"] / rates["rate_perfect"]),
            "is 47.8 dB": book.db(gain),
            "about 10% below": 100 * (1 - by_hand / stored),
            "more than 97%": shares,
            "about 94%": blind,
        }
    )
    assert 100 - shares[2] > (100 - blind) / 3
