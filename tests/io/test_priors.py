import numpy as np
import pytest
from astropy.cosmology import Planck15
from numpy.testing import assert_allclose, assert_array_equal

from pycbc_chi2acc.base.errors import InputError
from pycbc_chi2acc.io.priors import draw_points

PRIOR = """
[data]
start = 20
frames = ${resolve:somewhere}
[variable_params]
srcmchirp =
q =
distance =
inclination =
[static_params]
approximant = IMRPhenomXAS
f_ref = ${data|start}
largest = 60
[prior-srcmchirp]
name = uniform
min-srcmchirp = 10
max-srcmchirp = 30  ; solar masses
[prior-q]
name = uniform
min-q = 1
max-q = 4
[prior-distance]
name = uniform_radius
min-distance = 100
max-distance = 1000
[prior-inclination]
name = sin_angle
[waveform_transforms-mchirp]
name = custom
inputs = srcmchirp, distance
mchirp = srcmchirp * (1 + redshift(distance))
[waveform_transforms-mass1+mass2]
name = mchirp_q_to_mass1_mass2
[constraint-1]
name = custom
constraint_arg = (mass1 + mass2 < largest) & (q > 2)
"""


@pytest.fixture
def prior(tmp_path):
    def write(text=PRIOR, **how):
        (tmp_path / "prior.ini").write_text(text, **how)
        return tmp_path / "prior.ini"

    return write


def test_ranges():
    ranges = {"mchirp": (10, 20), "q": 2, "spin1z": [-0.5, 0.5], "approximant": "TaylorF2"}
    points = draw_points(ranges, 1000, 1)
    assert_allclose(points["mass1"], 2 * points["mass2"])
    assert_allclose(np.quantile(points["spin1z"], [0, 0.5, 1]), [-0.5, 0, 0.5], atol=0.05)
    assert_array_equal(points["mass1"], draw_points(ranges, 1000, 1)["mass1"])
    assert points["mass1"][0] != draw_points(ranges, 1000, 2)["mass1"][0]


def test_prior_file(prior):
    points = draw_points(prior(), 5000, 1)
    assert {len(values) for values in points.values()} == {5000}
    assert 59 < (points["mass1"] + points["mass2"]).max() < 60
    assert 2 < (points["mass1"] / points["mass2"]).min() < 2.01
    assert np.cos(points["inclination"]).std() == pytest.approx(3**-0.5, abs=0.02)
    assert (points["approximant"][0], points["f_ref"][0]) == ("IMRPhenomXAS", 20)
    grid = np.linspace(0, 0.3, 300)
    redshift = np.interp(points["distance"], Planck15.luminosity_distance(grid).value, grid)
    mchirp = (points["mass1"] * points["mass2"]) ** 0.6 / (points["mass1"] + points["mass2"]) ** 0.2
    assert (mchirp / (1 + redshift)).min() == pytest.approx(10, abs=0.03)


def test_the_seed_alone_sets_the_draw(prior):
    before = np.random.get_state()[1:3]  # noqa: NPY002
    first = draw_points(prior(), 3, 7)["mass1"]
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002
    windows = prior(encoding="utf-16", newline="\r\n")
    assert_array_equal(draw_points(windows, 3, 7)["mass1"], first)
    assert draw_points(windows, 3, 8)["mass1"][0] != first[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("name = sin_angle", "name = external\nmodule = this", "unsafe name 'external'"),
        ("name = mchirp_q_to_mass1_mass2", "name = lambda_from_tov_file", "unsafe name"),
        ("(q > 2)", "q.tofile(1)", "unknown function"),
        ("redshift(distance)", "distance.__class__", "unknown name"),
        ("inputs = srcmchirp,", "inputs = q.shape, srcmchirp,", "needs q.shape"),
        ("largest = 60", "largest = 60\nq.x() = 1", "cannot be a parameter's name"),
        ("start = 20", "start = ${data|start}${data|start}", "limit|itself"),
        ("[prior-q]", "[other]", "missing a priors section"),
        ("[variable_params]", "[other]", "no .variable_params"),
    ],
)
def test_unusable_priors(prior, old, new, message):
    with pytest.raises(InputError, match=f"prior.ini: .*({message})"):
        draw_points(prior(PRIOR.replace(old, new)), 3, 1)


def test_hopeless_constraints_end(prior):
    text = "[variable_params]\nq=\n[prior-q]\nname=uniform\nmin-q=1\nmax-q=2\n"
    with pytest.raises(InputError, match="meets the constraints"):
        draw_points(prior(text + "[constraint-1]\nname=custom\nconstraint_arg=q>3"), 3, 1)


@pytest.mark.parametrize(
    ("mass1", "count", "seed", "message"),
    [
        ((5, 2), 3, 1, "low, high"),
        ((2, np.inf), 3, 1, "finite"),
        (2, 0, 1, "1 or more"),
        (2, 10**9, 1, "limit"),
        (2, 3, -1, "seed"),
    ],
)
def test_unusable_requests(mass1, count, seed, message):
    with pytest.raises(InputError, match=message):
        draw_points({"mass1": mass1, "mass2": 1}, count, seed)
