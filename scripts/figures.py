"""Draw the figures of the README and of docs/idea.md into docs/figures."""

import io
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from PIL import Image

import bayes_jmcm as bj

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "figures"
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#777777"
FACTOR = np.array([[4.0, 0, 0], [4, 3, 0], [2, 3, 6]])  # the page's three visits


def save(figure, name):
    """Write a PNG with a palette, which is a third of the size."""
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=100)
    image = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(FOLDER / f"{name}.png", optimize=True)


def innovation():
    """The regression of the second visit on the first, and one subject's residual from it."""
    figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
    first, second, _ = FACTOR @ np.random.default_rng(1).standard_normal((3, 150))
    axes.plot(first, second, ".", color=GREY, alpha=0.4)
    axes.plot([-11, 11], [-11, 11], color=BLUE)
    axes.text(11.5, 11, "the slope is the\nautoregressive\ncoefficient", color=BLUE, va="top")
    axes.plot([-3, -3], [-3, 4], color=ORANGE, marker="o", markevery=[1], linewidth=2)
    axes.text(-3.5, 5, "this subject's\ninnovation", color=ORANGE, ha="right")
    axes.set(xlabel="visit 1, less its mean", ylabel="visit 2, less its mean", xlim=(-12, 19))
    return figure


def angles():
    """Each visit as an arrow, seen from above and to one side."""
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    view = np.array([[1, 0], [0.55, 0.42], [0, 1]])
    east, north, up = np.eye(3)

    def draw(points, *style, **more):
        axes.plot(*(np.array(points) @ view).T, *style, **more)

    def arc(centre, start, end, radius, text):
        between = np.linspace(start / np.linalg.norm(start), end / np.linalg.norm(end), 31)
        between /= np.linalg.norm(between, axis=1, keepdims=True)
        draw(centre + radius * between, color="black", linewidth=1)
        axes.text(*(centre + (radius + 0.15) * between[15]) @ view, text, va="center")

    floor = np.array([0 * east, 6.5 * east, 6.5 * east + 4 * north, 4 * north]) @ view
    axes.fill(*floor.T, color="#eeeeee")
    axes.text(*(5 * east + 0.3 * north) @ view, "the plane of\nvisits 1 and 2", color=GREY)
    for visit, (row, colour) in enumerate(zip(FACTOR, (BLUE, GREEN, ORANGE), strict=True), 1):
        arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 2, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", row @ view, (0, 0), arrowprops=arrow)
        text = f"visit {visit}: length {np.linalg.norm(row):g}"
        offset = (-40, -15) if visit == 1 else (3, 2)
        axes.annotate(text, row @ view, offset, textcoords="offset points", color=colour)

    third = FACTOR[2]
    foot, shadow = third * east, third * (1 - up)
    draw([shadow, foot, third, shadow], ":", color=ORANGE)
    axes.text(*(shadow + 3.5 * up + 0.1 * east) @ view, "visit 3's\ninnovation", color=ORANGE)
    arc(0 * east, east, FACTOR[1], 3.0, "φ₂₁")
    arc(0 * east, east, third, 0.9, "")
    axes.text(0.85, 0.85, "φ₃₁")
    arc(foot, north, third - foot, 2.2, "φ₃₂")
    axes.set(xlim=(-0.5, 9.5), ylim=(-0.8, 7.9))
    axes.axis("off")
    return figure


def variograms():
    """Subjects drawn from each part of a covariance and from their sum, over its variogram."""
    times = np.linspace(0, 10, 41)
    lags = np.abs(times[:, None] - times)
    parts = {
        "random intercept": np.full_like(lags, 1.0),
        "serial dependence": 1.5 * np.exp(-lags / 2),
        "noise": 0.5 * np.eye(len(times)),
    }
    rng = np.random.default_rng(1)
    paths = {name: rng.multivariate_normal(0 * times, each, 3) for name, each in parts.items()}
    paths["random intercept"] = np.outer([-1.3, 0.1, 1.2], np.ones(len(times)))  # well apart
    parts["all three"], paths["all three"] = sum(parts.values()), sum(paths.values())
    figure, (above, below) = plt.subplots(
        2, 4, figsize=(9, 4.4), sharey="row", layout="constrained"
    )
    for (name, covariance), top, bottom in zip(parts.items(), above, below, strict=True):
        for path, colour in zip(paths[name], (BLUE, ORANGE, GREEN), strict=True):
            top.plot(times, path, color=colour, linewidth=1)
        top.set(title=name, xlabel="time")
        bottom.plot(times[1:], covariance[0, 0] - covariance[0, 1:], color="black", linewidth=2)
        bottom.axhline(covariance[0, 0], color=GREY, linestyle="--", linewidth=1)
        bottom.set(xlabel="lag", ylim=(-0.1, 3.3))
    below[0].text(0, 1.1, "the variance", color=GREY)
    for low, high, name in ((0, 0.5, "noise"), (0.5, 2, "serial"), (2, 3, "intercept")):
        below[-1].annotate("", (9.7, low), (9.7, high), arrowprops={"arrowstyle": "<->"})
        below[-1].text(9.2, (low + high) / 2, name, ha="right", va="center")
    above[0].set_ylabel("response, less its mean")
    below[0].set_ylabel("variogram")
    return figure


def missed_visits():
    """The true MCD model fitted both ways, to subjects who missed 30% of visits at random."""
    rng, weeks, subjects = np.random.default_rng(1), np.arange(8), 200
    lags = weeks[:, None] - weeks
    coefficients = np.tril(0.75 - 0.2 * lags + 0.012 * lags**2, -1)
    factor = np.linalg.inv(np.eye(len(weeks)) - coefficients) * np.exp(0.05 * weeks)
    y = rng.standard_normal((subjects, len(weeks))) @ factor.T
    subject, week = np.nonzero(rng.uniform(size=y.shape) > 0.3)
    data = pd.DataFrame({"id": subject, "week": week, "y": y[subject, week]})

    figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
    settings = {"degrees": (0, 1, 2), "decomposition": "mcd", "schedule": weeks}
    for gaps, colour in (("skip", ORANGE), ("integrate", BLUE)):
        fit = bj.Model("y ~ 1", data, subject="id", time="week", gaps=gaps, **settings).fit()
        sd = fit.implied(times=weeks, lags=[1]).query("part == 'sd'")
        axes.plot(weeks, sd["estimate"], color=colour, label=f'gaps="{gaps}"')
        axes.fill_between(weeks, sd["lower"], sd["upper"], color=colour, alpha=0.2, linewidth=0)
    axes.plot(weeks, np.linalg.norm(factor, axis=1), "o", color="black", label="the truth")
    axes.set(xlabel="week", ylabel="standard deviation")
    axes.legend(frameon=False)
    return figure


def bands():
    """The README's example."""
    pigs = bj.load_data("pigs")
    model = bj.Model("weight ~ 1", pigs, subject="pig", time="week", degrees=(3, 2, 2))
    return bj.select_covariance(model).best.model.sample(random_seed=1).plot_curves()


plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
FOLDER.mkdir(exist_ok=True)
for drawing in (innovation, angles, variograms, missed_visits, bands):
    save(drawing(), drawing.__name__.replace("_", "-"))
