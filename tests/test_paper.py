"""The engine against the plain file, on the same samples, and the plain file on its own."""

import ast
import shutil
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from helpers import db, python, relative, seeds
from hypothesis import example, given
from hypothesis import strategies as st

import ris_lib as ris
from ris_lib import paper
from ris_lib.model.channel import tap_powers
from ris_lib.transmission import detection
from ris_lib.transmission.searches import Objective

each_scheme = pytest.mark.parametrize("scheme", paper.SCHEMES)
# One noisy pair gives a poor CFO, and with one user it can wrap. Both sides must still agree.
pytestmark = pytest.mark.filterwarnings("ignore:The samples do not fit")


@st.composite
def sizes(draw):
    users = draw(st.integers(1, 4))
    elements = draw(st.integers(max(users - 1, 1), 9))
    return ris.Scenario(users, draw(st.integers(1, 4)), elements, draw(st.integers(1, 11)))


def on_any_size(test):
    """Random sizes, and always one user, one tap and odd lengths."""
    for chosen in ((1, 2, 3, 7), (1, 1, 1, 1), (3, 3, 6, 9), (2, 1, 4, 1)):
        test = example(s=ris.Scenario(*chosen), seed=0)(test)
    return given(s=sizes(), seed=seeds)(test)


def truth(s, seed):
    rng = np.random.default_rng(seed)
    g = paper.draw_channel(rng, s.users, s.antennas, s.elements, s.taps, s.kappa_db)
    return rng, g, paper.draw_cfo(rng, s.users)


def trained(scheme, s, seed):
    """The truth, the plain estimates, and for each frame what was sent and received."""
    (rng, g, cfo), frames, receive = truth(s, seed), [], paper.receive

    def recorded(rng, sent, *rest):
        frames.append((sent, receive(rng, sent, *rest)))
        return frames[-1][1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paper, "receive", recorded)
        return g, cfo, paper.train(scheme, rng, g, cfo, s.noise_power), frames


def streams(arrays):
    return np.hstack([x.reshape(len(x), -1) for x in arrays])


@each_scheme
@on_any_size
def test_the_waveforms_and_the_estimates_are_the_engines(scheme, s, seed):
    _, _, (cfo_hat, g_hat), frames = trained(scheme, s, seed)
    sent, received = map(streams, zip(*frames, strict=True))
    assert relative(ris.get_scheme(scheme).waveform(s), sent) < 1e-12
    found = ris.get_scheme(scheme).estimate(received, s)
    assert abs(found.cfo - cfo_hat).max() < 1e-12
    assert relative(found.g, g_hat) < 1e-10


@each_scheme
@on_any_size
def test_both_of_the_engines_links_give_the_same_samples(scheme, s, seed):
    s = s.replace(snr_db=np.inf)
    g, cfo, _, frames = trained(scheme, s, seed)
    for frame, (_, y) in zip(ris.get_scheme(scheme).frames(s)[::-1], frames[::-1], strict=True):
        if frame.origin == 0:  # the plain file gives the CFO stage a time 0 of its own
            assert relative(ris.receive(frame, g, cfo), streams([y])) < 1e-12
    one = ris.Realization(s.replace(cfo=cfo), scheme, channels=lambda s, rng: g)
    kept = frames[-1][1][:, :, one.frame.prefix + one.frame.listen]
    assert relative(one.observation.samples, kept.transpose(1, 2, 0)) < 1e-12


@each_scheme
@on_any_size
def test_the_engines_metrics_are_the_plain_ones(scheme, s, seed):
    s = s.replace(snr_db=70)  # at which the engine works in double precision
    one = ris.Realization(s, scheme, seed)
    cfo_hat, g_hat = one.estimate
    h = paper.responses(one.g)
    assert one.metric("cfo_nmse") == pytest.approx(paper.cfo_nmse(cfo_hat, one.cfo), rel=1e-9)
    assert one.metric("cir_nmse") == pytest.approx(paper.cir_nmse(g_hat, one.g), rel=1e-9)
    plain_rate = paper.rate(h, one.phases, s.noise_power, s.taps)
    assert one.metric("rate") == pytest.approx(plain_rate, rel=1e-9)


@on_any_size
def test_the_search_is_the_engines(s, seed):
    rng, g, _ = truth(s, seed)
    h, rows = paper.responses(g), ris.tone_channels(g)
    assert relative(rows, h.swapaxes(0, 1).reshape(-1, s.paths)) < 1e-12
    f, phases = Objective(rows, 10), np.exp(2j * np.pi * rng.random(s.paths))
    assert f.value(f.field(phases)) == pytest.approx(paper.objective(h, phases, 0.1), rel=1e-12)
    assert relative(f.gradient(f.field(phases)), paper.gradient(h, phases, 0.1)) < 1e-12
    found = ris.optimize_phases(rows, 10, tolerance=paper.TOLERANCE)
    assert relative(found.phases, paper.pgm(h, 0.1)) < 1e-6


@on_any_size
def test_the_detector_is_the_engines(s, seed):
    rng, g, _ = truth(s, seed)
    z = paper.responses(g).sum(axis=2)
    z_hat = z + paper.complex_gaussian(rng, z.shape, 0.1)
    sent = rng.integers(16, size=(20, s.subcarriers))
    r = paper.send_data(rng, paper.psk_constellation()[0][sent], z, 0)
    combined = np.einsum("nm,mbn->bn", detection.combiner(z_hat.T), r)
    errors = detection.bit_errors(sent, combined, 16)
    assert errors == round(4 * sent.size * paper.bit_error_rate(sent, paper.combine(r, z_hat)))


@pytest.mark.parametrize("kappa_db", [-np.inf, 4, np.inf])
@pytest.mark.parametrize("elements, taps", [(12, 5), (7, 1)])
def test_the_channel_model_is_the_engines(kappa_db, elements, taps):
    s = ris.Scenario(2, 400, elements, taps, kappa_db=kappa_db, bs_y_m=30)
    g = paper.draw_channel(np.random.default_rng(0), 2, 400, elements, taps, kappa_db, 30)
    np.testing.assert_allclose(np.mean(abs(g) ** 2, (0, 1, 2)), tap_powers(s) / s.paths, 0.06)
    sight = ris.draw_channel(s.replace(kappa_db=np.inf), 0)[..., 0]
    amplitude = np.sqrt(1 - 1 / (1 + 10 ** (kappa_db / 10)))
    assert abs(np.mean(g[..., 0] * sight.conj()) - amplitude) < (1e-6 if amplitude == 1 else 0.04)


def test_the_orders_are_the_engines():
    theirs = ris.paper_operations(3, 10, 17, 5)
    assert paper.orders(3, 10, 17, 5) == {"printed": theirs.pop("proposed"), **theirs}


@pytest.mark.slow
@each_scheme
def test_the_means_agree_within_their_intervals(scheme):
    settings = {"users": 2, "antennas": 4, "elements": 7, "taps": 7, "snr_db": 15, "ebn0_db": -12}
    rng, count = np.random.default_rng(0), 300
    plain = [paper.trial(scheme, rng, **settings) for _ in range(count)]
    fast = ris.simulate(settings, scheme, trials=count, metrics=["rate", "ber"], progress=False)
    for name in ("cfo_mse", "cir_nmse", "rate", "ber"):
        ours, theirs = np.array([x[name] for x in plain]), fast[f"{name}_trials"].values
        deviation = np.sqrt((ours.var() + theirs.var()) / count)
        assert abs(ours.mean() - theirs.mean()) < 3 * deviation < 0.5 * theirs.mean(), name


def test_the_ber_over_a_known_channel_is_the_exact_formula():
    rng = np.random.default_rng(0)
    z = np.exp(2j * np.pi * rng.random((4, 50)))  # four antennas add 6 dB
    sent = rng.integers(16, size=(2000, 50))
    r = paper.send_data(rng, paper.psk_constellation()[0][sent], z, 2)
    measured = paper.bit_error_rate(sent, paper.combine(r, z))
    assert measured == pytest.approx(ris.psk_ber(4 * 10**0.2), rel=0.03)


def random_phases(user, taps):
    return 1.5 * np.exp(2j * np.pi * np.random.default_rng(user).random(taps))


@each_scheme
def test_the_estimators_follow_a_change_of_pilots(scheme, monkeypatch):
    """Without CFOs and noise, only the ridge keeps an estimate from being exact."""
    monkeypatch.setattr(paper, "pilot_sequence", random_phases)
    rng, g, _ = truth(ris.Scenario(2, 2, 3, 4), 0)
    cfo_hat, g_hat = paper.train(scheme, rng, g, np.zeros(2), 0)
    assert abs(cfo_hat).max() < 1e-12 and db(paper.cir_nmse(g_hat, g)) < -100


def test_a_longer_staircase_is_used_in_full(monkeypatch):
    def error_db():
        settings = {"antennas": 4, "elements": 8, "taps": 16, "snr_db": 30}
        return db(paper.average("printed", 2, **settings)["cir_nmse"])

    usual, pilots = error_db(), paper.staircase_pilots
    silence = [(0, 0), (0, 0), (0, 15)]  # in which the last echo arrives
    monkeypatch.setattr(paper, "staircase_pilots", lambda *x: np.pad(pilots(*x), silence))
    assert error_db() < usual - 3


@pytest.mark.parametrize(
    "scheme, name, edit, message",
    [
        ("tdma", "pilot_sequence", lambda k, taps: np.ones(taps), "user 0 have a zero"),
        ("ofdma", "pilot_sequence", lambda k, taps: np.ones(taps), "user 0 have a zero"),
        ("tdma", "tdma_pilots", lambda *_: np.ones((2, 4, 24)), r"\(2, 4, 16\), got"),
        ("ofdma", "ofdma_pilots", lambda *_: np.ones((2, 4, 16)), r"\(2, 4, 8\), got"),
        ("printed", "prefix_length", lambda taps: taps - 1, "at least taps = 4"),
    ],
)
def test_an_edit_that_cannot_work_is_named(scheme, name, edit, message, monkeypatch):
    monkeypatch.setattr(paper, name, edit)
    with pytest.raises(ValueError, match=message):
        paper.trial(scheme, np.random.default_rng(0), 2, 2, 3, 4)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"users": 0}, "users must be an integer of at least 1, got 0"),
        ({"antennas": 2.5}, "antennas must be an integer"),
        ({"taps": "32"}, "taps must be an integer"),
        ({"elements": True}, "elements must be an integer"),
        ({"users": 5, "elements": 3}, "at least users - 1 = 4"),
        ({"snr_db": [0, 10]}, "snr_db must be one number"),
        ({"snr_db": np.inf}, "snr_db must be one number"),
        ({"kappa_db": np.nan}, "kappa_db must be one number"),
        ({"ebn0_db": -np.inf}, "ebn0_db must be one number"),
        ({"scheme": "proposed"}, "'printed', 'tdma', 'ofdma'"),
        ({"rng": 0}, "default_rng"),
    ],
)
def test_what_makes_no_sense_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        paper.trial(**{"scheme": "tdma", "rng": np.random.default_rng(0)} | change)


def test_it_imports_only_numpy_and_the_standard_library():
    nodes = list(ast.walk(ast.parse(Path(paper.__file__).read_text("utf-8"))))
    names = [x.name for node in nodes if isinstance(node, ast.Import) for x in node.names]
    names += ["." * x.level + (x.module or "") for x in nodes if isinstance(x, ast.ImportFrom)]
    assert {name.split(".")[0] for name in names} - sys.stdlib_module_names == {"numpy"}


@pytest.mark.slow
def test_alone_in_a_folder_it_prints_the_reference_values(tmp_path):
    """These come from a separate simulation. Twenty trials scatter by up to a half."""
    shutil.copy(paper.__file__, tmp_path)
    code, said = python("paper.py", cwd=tmp_path, PYTHONIOENCODING="ascii")
    assert code == 0, said
    rows = {name: list(map(float, row)) for name, *row in map(str.split, said.splitlines()[2:])}
    expected = {
        "printed": [1.6e-6, 0.087, 219, 0.0045],
        "tdma": [2.6e-7, 0.019, 219, 0.0044],
        "ofdma": [2e-6, 0.39, 219, 0.21],
    }
    assert list(rows) == list(expected)
    ratios = np.divide(list(rows.values()), list(expected.values()))
    assert (abs(db(ratios)) < [2.5, 1.5, 0.02, 1.5]).all(), said


@pytest.mark.slow
def test_the_script_in_its_opening_draws_the_figures(tmp_path):
    shutil.copy(paper.__file__, tmp_path)
    script = textwrap.dedent(paper.__doc__.split("::\n")[1].split("\n\nTo try")[0])
    (tmp_path / "figures.py").write_text(script.replace("trials = 10", "trials = 1"), "utf-8")
    assert python("figures.py", cwd=tmp_path) == (0, "")
    assert (tmp_path / "figures.pdf").read_bytes().startswith(b"%PDF")


def test_a_wrapping_cfo_is_named_and_the_ber_follows_the_snr():
    small = {"antennas": 4, "elements": 16, "taps": 8}
    with pytest.warns(RuntimeWarning, match="wraps at CFOs beyond ±0.40"):
        paper.average("printed", 1, users=1, **small)
    low, high = (paper.average("tdma", 10, users=2, snr_db=x, **small)["ber"] for x in (0, 20))
    assert 0.005 < low < 0.05 and high == 0
