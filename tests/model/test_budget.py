"""A link budget, against one worked by hand."""

import dataclasses

import numpy as np
import pytest
from helpers import db, same_trials

import ris_lib as ris

PHONE = ris.Scenario(2, 4, 16, 8, transmit_dbm=23, user_x_m=[200, 20], user_y_m=[-200, -20])


def test_the_budget_worked_by_hand():
    """The noise is −174 + 70 + 5 = −99 dBm. The antennas gain 6.02 dB.

    User 1: an element loses 256π² · 283⁴ / (4 · 0.15⁴ · 0.5) = 162.03 dB. The direct path is
    400.7 m long, and loses 13.54 + 101.72 + 6.02 − 6.02 = 115.26 dB.
    User 2 is ten times nearer to the surface: 142.03 dB. Directly, 285.2 m and 109.49 dB.
    """
    result = ris.simulate(PHONE, "anchored", {"noise_figure_db": [5, 8]}, 1)
    np.testing.assert_allclose(
        result["user_snr_db"][0], [[-40.03, -20.03], [-43.03, -23.03]], atol=0.01
    )
    for profile in ("paper", "two_hop", "rays"):
        s = PHONE.replace(kappa_db=np.inf, direct_db=-10, profile=profile)
        snr_db = db((abs(ris.draw_channel(s, 0)) ** 2).sum(axis=3).mean(axis=1) / s.noise_power)
        np.testing.assert_allclose(snr_db[:, 0], [122 - 125.26, 122 - 119.49], atol=0.01)
        np.testing.assert_allclose(snr_db[:, 1:].T, [[-40.03, -20.03]] * 16, atol=0.01)


def test_a_files_users_keep_their_gains():
    g = ris.draw_channel(ris.Scenario(2, 4, 16, 8, kappa_db=np.inf), 0)
    g = g * np.array([1e-5, 1e-6])[:, None, None, None]
    result = ris.simulate({"transmit_dbm": 23}, "anchored", None, 20, channels=g, known_cfo=True)
    np.testing.assert_allclose(result["user_snr_db"][0], [22, 2], atol=1e-4)
    with pytest.warns(RuntimeWarning, match="all scaled to 0 dB"):
        alike = ris.simulate({}, "anchored", {"snr_db": [22, 2]}, 20, channels=g, known_cfo=True)
    assert "user_snr_db" not in alike
    unequal, each = (x["cir_nmse"].sel(stat="mean").values for x in (result, alike))
    assert abs(db(unequal.item() / each.mean())) < 1.5  # the mean SNR for both would give 14 less
    with pytest.raises(ValueError, match="transmit_gain cannot be set"):
        ris.simulate({"transmit_dbm": 23, "transmit_gain": 4}, "anchored", channels=g)


@pytest.mark.parametrize(
    "field", [{"snr_db": 10}, {"snr_db": 0}, {"snr_reference": "total"}, {"ebn0_db": 0}]
)
def test_an_snr_as_well_is_refused(field):
    (name,) = field
    for make in (
        lambda: PHONE.replace(**field),
        lambda: ris.Scenario(**field).replace(transmit_dbm=23),
        lambda: ris.simulate(PHONE, "tdma", {name: [field[name]]}),
    ):
        with pytest.raises(ValueError, match=f"transmit_dbm or {name}, not both: the power"):
            make()


def test_a_budget_can_be_added_removed_swept_and_resumed(tmp_path):
    plain = PHONE.replace(transmit_dbm=None)
    assert plain.snr_db == 10 and plain.replace(transmit_dbm=23) == PHONE
    assert ris.Scenario(**dataclasses.asdict(PHONE)) == PHONE
    for trials in (1, 2):
        swept = ris.simulate(
            plain, "tdma", {"transmit_dbm": [23, 60]}, trials, metrics="ber", store=tmp_path / "a"
        )
    same_trials(swept.sel(transmit_dbm=23), ris.simulate(PHONE, "tdma", trials=2, metrics="ber"))
    weak, strong = swept["ber"].sel(stat="mean").values[0]
    assert strong < weak / 10
    with pytest.raises(ValueError, match="holds from 10 m to 5 km"):
        ris.simulate(PHONE.replace(bs_x_m=6000))
    assert ris.draw_channel(PHONE.replace(bs_x_m=6000, direct_db=-np.inf), 0).any()
    with pytest.raises(ValueError, match="transmit_dbm"):
        ris.predict(PHONE, "tdma")
