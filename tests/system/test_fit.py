"""cacplan fit: its class, its report, and the methods on data that does not suit them."""
import shutil
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest

from programs import cacplan

METHODS = ["moment", "pdf", "multiscale", "onoff", "cumulant", "auto"]
LINK = "links:\n  a: {capacity: 100Tbit/s, buffer: 20ms, overflow: 1e-6}\n"


@pytest.fixture
def fit(folder):
    def run(values, *args, frame="25ms", status=0):
        path = folder / "frames.txt"
        path.write_text("".join(f"{value:.12g}\n" for value in values))
        return cacplan("fit", path, "--frame", frame, *args, status=status)
    return run


def mean_as_configured(folder, yaml, name="measured"):
    (folder / "fitted.yaml").write_text(yaml + LINK)
    return cacplan("capacity", "-c", folder / "fitted.yaml", "--json", "--", "a", name,
                   status=0).json()["mean"]


def alternate(first, second, *values):
    """Runs of the two values, with these lengths in frames."""
    return np.repeat(np.tile(values, len(first)), np.column_stack([first, second]).ravel())


def mmpp(frames):
    """Bytes, in packets of 100."""
    random = np.random.default_rng(1)
    cycles = frames // 60
    means = alternate(random.geometric(1 / 20, cycles), random.geometric(1 / 40, cycles), 90, 30)
    return 100 * random.poisson(means)


def gaussian_noise(hurst, n):
    """Fractional Gaussian noise, by Davies and Harte."""
    k = np.arange(n + 1.0)
    cover = ((k + 1) ** (2 * hurst) - 2 * k ** (2 * hurst) + abs(k - 1) ** (2 * hurst)) / 2
    spectrum = np.fft.fft(np.concatenate([cover, cover[-2:0:-1]])).real
    white = [1, 1j] @ np.random.default_rng(2).normal(size=(2, 2 * n))
    return np.fft.fft(np.sqrt(spectrum / (2 * n)) * white).real[:n]


def test_prints_a_class_on_stdout_and_the_report_on_stderr(fit, folder):
    values = mmpp(6000)
    result = fit(values, "--name", "my: class", "--packet", "100B")
    assert result.stdout.startswith("classes:\n")
    assert mean_as_configured(folder, result.stdout, "my: class") == pytest.approx(
        values.mean() * 8 / 0.025, rel=0.02)
    for words in ["method", "mean rate", "IDC", "quantile"]:
        assert words in result.stderr
    assert "warning: samples" not in result.stderr
    assert "warning: samples 5 min apart" in fit(values, frame="5min").stderr


@pytest.mark.parametrize("method", ["moment", "pdf", "multiscale"])
def test_the_tables_agree_with_numpy(fit, method):
    values = mmpp(60000)
    answer = fit(values, "--method", method, "--packet", "100B", "--json").json()
    assert (answer["method"], answer["name"]) == (method, "measured")
    assert (answer["frame"], answer["frames"], answer["gaps"]) == (0.025, len(values), 0)
    assert "arrivals: poisson" in answer["yaml"] and answer["remark"] == ""
    for row in answer["idc"][:12]:
        sums = np.convolve(values / 100, np.ones(round(row["time"] / 0.025)), "valid")
        assert row["measured"] == pytest.approx(sums.var() / sums.mean(), rel=0.02)
        assert row["fitted"] == pytest.approx(row["measured"], rel=0.06)
    for row in answer["quantiles"]:
        assert row["measured"] == np.quantile(values, row["share"], method="inverted_cdf")
        assert row["fitted"] == pytest.approx(row["measured"], rel=0.1, abs=200)


RANDOM = np.random.default_rng(3)
AWKWARD = {
    "constant": np.full(500, 1000.1),
    "poisson": 100 * RANDOM.poisson(3, 3000),
    "outlier": np.where(np.arange(3000) == 1234, 1e9, 1000),
    "one-frame": np.where(np.arange(3000) == 7, 1500, 0),
    "one-dip": np.where(np.arange(3000) == 7, 0, 1500),
    "ramp": np.arange(2000),
    "key-frames": np.tile([50000] + 24 * [1000], 100),
    "every-other": np.tile([0, 200], 1000),
    "heavy-tail": np.floor(100 * RANDOM.pareto(0.8, 3000)),
    "short": RANDOM.integers(0, 1000, 16),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_series_give_a_class_with_their_mean(fit, folder, name):
    values = AWKWARD[name]
    for method in METHODS[:4]:
        for packet in ["0", "100B"]:
            result = fit(values, "--method", method, "--packet", packet, "--kind", "count",
                         "--json", status=None)
            if method == "onoff" and result.returncode == 2:
                assert "does not go on and off" in result.stderr and "auto" in result.stderr
                continue
            answer = result.json()
            assert answer["mean"] == pytest.approx(values.mean() * 8 / 0.025)
            assert None not in [row["fitted"] for row in answer["idc"] + answer["quantiles"]]
            assert mean_as_configured(folder, answer["yaml"]) == pytest.approx(answer["mean"])


@pytest.mark.parametrize("method", METHODS[:4])
@pytest.mark.parametrize("values, words", [
    (np.zeros(100), "every frame is 0"),
    (np.ones(5), "too few"),
    (np.full(100, 1e-9), "mean rate"),
    (np.tile([0] * 99 + [1e14], 10), "peak"),
])
def test_refuses_what_no_class_can_hold(fit, method, values, words):
    result = fit(values, "--method", method, status=2)
    assert words in result.stderr and result.stdout == ""


@pytest.mark.parametrize("values, options, words", [
    (mmpp(3000), [], "No packet size"),
    (np.tile([1000, 1100], 1000), ["--packet", "100B"], "below Poisson"),
    (1e4 + 1e3 * gaussian_noise(0.9, 16384), ["--packet", "1B"], "does not level off"),
])
def test_falls_back_to_a_fluid_and_says_why(fit, values, options, words):
    result = fit(values, "--method", "moment", *options)
    assert words in result.stderr and "poisson" not in result.stdout


@pytest.mark.parametrize("hurst", [0.5, 0.8])
def test_multiscale_follows_long_range_dependence(fit, hurst):
    values = 1e4 + 1e3 * gaussian_noise(hurst, 32768)
    result = fit(values, "--method", "multiscale", "--json")
    answer = result.json()
    assert answer["hurst"] == pytest.approx(hurst, abs=0.04)
    assert "Hurst" in result.stderr and "logscale" in result.stderr
    for row in answer["idc"][:16]:
        assert row["fitted"] == pytest.approx(row["measured"], rel=0.35 if hurst == 0.5 else 0.1)


def test_onoff_prints_three_moments_of_the_runs(fit):
    random = np.random.default_rng(4)
    on = random.geometric(np.where(random.random(1500) < 0.8, 1 / 5, 1 / 50))
    values = alternate(on, random.geometric(1 / 30, 1500), 200, 0)
    answer = fit(values, "--method", "onoff", "--json").json()
    lines = dict(line.strip().split(": ", 1) for line in answer["yaml"].splitlines()[2:])
    assert (lines["model"], lines["peak"]) == ("onoff", "64000bit/s")
    whole = on[1:].astype(float)
    printed = [float(item.split()[1].rstrip("s")) for item in lines["on_time"][1:-1].split(", ")]
    assert printed == pytest.approx([0.025 * whole.mean(), (whole ** 2).mean() / whole.mean() ** 2,
                                     (whole ** 3).mean() / whole.mean() ** 3])
    assert lines["off_time"].endswith("m2: 2, m3: 6}")
    for row in answer["idc"][4:14]:
        assert row["fitted"] == pytest.approx(row["measured"], rel=0.1)


def test_onoff_takes_periods_and_the_packet_size_from_packets(folder):
    random = np.random.default_rng(5)
    on, off = random.geometric(1 / 50, 400), 10 + random.geometric(1 / 65, 400)
    times = 0.02 * np.flatnonzero(alternate(on, off, 1, 0))
    (folder / "packets.txt").write_text("".join(f"{time:.2f} 160\n" for time in times))
    answer = cacplan("fit", folder / "packets.txt", "--kind", "packets", "--gap", "50ms",
                     "--method", "onoff", "--json", status=0).json()
    assert answer["packet"] == 160 and "arrivals: periodic" in answer["yaml"]
    assert answer["peak"] == pytest.approx(64000, rel=0.04)
    on_time = float(answer["yaml"].split("on_time: {mean: ")[1].split("s")[0])
    assert on_time == pytest.approx(0.02 * on.mean(), rel=0.04)
    assert mean_as_configured(folder, answer["yaml"]) == pytest.approx(answer["measured_mean"])


@pytest.mark.skipif(not shutil.which("gnuplot"), reason="needs gnuplot")
@pytest.mark.parametrize("values", [mmpp(3000), np.full(100, 7)])
def test_plot(fit, folder, values):
    fit(values, "--method", "multiscale", "--plot", folder / "fit.svg")
    text = "".join(ElementTree.parse(folder / "fit.svg").getroot().itertext())
    assert "IDC" in text and "Quantiles" in text and "fitted" in text
    assert ("logscale" in text) == (values.var() > 0)


@pytest.mark.parametrize("option, value", [
    ("--method", "best"), ("--packet", "100"), ("--packet", "0.1bit"), ("--name", "")])
def test_bad_options_are_named(fit, option, value):
    assert option in fit(np.ones(100), option, value, status=2).stderr
