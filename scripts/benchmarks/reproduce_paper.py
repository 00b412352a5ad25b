"""Reproduce the tables of Debbabi, Kratz and Mboup (2017), as Markdown beside the paper's figures.

DATA holds locust/Locust_2.dat.gz and sp500/gspc_1987_2016.csv. Without it only the simulated
tables are made. The paper's figures below are copied from arXiv:1612.03974.
"""

import argparse
import csv
import gzip
import time
from collections.abc import Iterable
from dataclasses import astuple
from pathlib import Path

import numpy as np
from scipy.stats import norm

from spikegpd import stats

NAMES = ("μ", "σ", "u2", "ξ")
#: theta, n: the paper's MSE of each parameter, and its D
PAPER = {
    ((2, 1, 5, 0.5), 10**4): (8.82e-4, 4.83e-4, 4.86e-2, 1.45e-4, 2.69e-4),
    ((1, 1, 12, 0.5), 10**4): (3.38e-3, 1.65e-3, 0.195, 3.41e-4, 3.39e-4),
    ((1, 1, 2.7, 0.3), 10**4): (1.42e-4, 1.22e-4, 0.12, 2.11e-4, 2.59e-4),
    ((1, 1, 3, 0.3), 10**4): (1.87e-4, 1.26e-4, 0.109, 1.98e-4, 2.52e-4),
    ((1, 1, 12, 0.3), 10**4): (1.62e-3, 8.6e-4, 5.3732, 1.91e-3, 5.04e-4),
    ((2, 2, 5, 0.5), 10**4): (9.23e-4, 8.25e-4, 0.168, 1.44e-4, 2.95e-4),
    ((2, 2, 8, 0.5), 10**4): (1.63e-3, 1.11e-3, 9.01e-2, 2.04e-4, 2.63e-4),
    ((2, 2, 12, 0.5), 10**4): (3.35e-3, 2.09e-3, 0.22, 2.87e-4, 3.11e-4),
    ((2, 2, 20, 1), 10**4): (2.78e-2, 1.29e-2, 0.517, 7.62e-4, 2.86e-4),
    ((0, 0.5, 1, 0.4), 10**4): (4.31e-5, 3.32e-5, 2.78e-2, 9.64e-4, 3.45e-4),
    ((0, 0.5, 10, 0.4), 10**4): (1.6e-3, 8.24e-4, 0.337, 7.46e-4, 3.96e-4),
    ((0, 5, 11, 1.2), 10**4): (1.41e-2, 1.06e-2, 1.7196, 9.77e-3, 9.28e-4),
    ((2, 1, 5, 0.5), 10**3): (6.8e-3, 4.69e-3, 0.543, 1.65e-3, 2.98e-3),
    ((2, 1, 5, 0.5), 10**5): (7.61e-5, 5.17e-5, 3.43e-3, 1.1e-5, 2.98e-5),
    ((1, 1, 12, 0.5), 10**3): (3.83e-2, 2.2e-2, 2.0762, 3.85e-3, 3.15e-3),
    ((1, 1, 12, 0.5), 10**5): (3.32e-4, 1.71e-4, 1.59e-2, 3.04e-5, 3.07e-5),
    ((1, 1, 12, 0.3), 10**5): (2.04e-4, 1.32e-4, 0.174, 1.38e-4, 4.41e-5),
}


def table(title: str, header: str, rows: Iterable[Iterable[object]]) -> None:
    print(f"\n### {title}\n\n| {header} |\n{'|---' * (header.count('|') + 1)}|")
    for row in rows:
        print("|", " | ".join(f"{v:.4g}" if isinstance(v, float) else str(v) for v in row), "|")


def monte_carlo(runs: int, method: str, rng: np.random.Generator) -> None:
    ratios, summary = [], []
    for (theta, n), (*paper_mse, paper_d) in PAPER.items():
        law, estimates, divergence, seconds = stats.GEGPD(*theta), [], [], []
        for _ in range(runs):
            sample, test = law.rvs((2, n), rng)
            start = time.perf_counter()
            model = stats.fit(sample, method).model
            seconds.append(time.perf_counter() - start)
            estimates.append(astuple(model))
            divergence.append(np.mean(law.logpdf(test) - model.logpdf(test)))
        mean, variance = np.mean(estimates, axis=0), np.var(estimates, axis=0, ddof=1)
        mse = np.mean((np.array(estimates) - theta) ** 2, axis=0)
        t = (mean - theta) / np.sqrt(variance)
        table(
            f"θ = {list(theta)}, n = {n:,}",
            " | mean | variance | MSE | the paper's MSE | T | p",
            zip(NAMES, mean, variance, mse, paper_mse, t, 2 * norm.sf(abs(t)), strict=True),
        )
        cells = [f"{ratio:.2f}" for ratio in mse / paper_mse]
        timing = f"{1000 * np.mean(seconds):.0f}"
        summary.append(
            [list(theta), f"{n:,}", *cells, f"{np.mean(divergence):.2e}", f"{paper_d:.2e}", timing]
        )
        ratios += list(mse / paper_mse) * (n == 10**4)
    table("MSE over the paper's", "θ | n | μ | σ | u2 | ξ | D | the paper's D | ms a fit", summary)
    print(
        f"\nAt n = 10,000 the geometric mean of the ratios is {np.exp(np.log(ratios).mean()):.2f}, "
        f"and the worst is {max(ratios):.2f}."
    )


def gpd_comparison(runs: int, method: str, rng: np.random.Generator) -> None:
    law, errors = stats.GEGPD(2, 1, 5, 0.5), []
    for _ in range(runs):
        sample = law.rvs(10**5, rng)
        model = stats.fit(sample, method).model
        fits = [model, *(f(sample, threshold=model.u2) for f in (stats.gpd_ml, stats.gpd_pwm))]
        errors.append([(f.xi - law.xi, f.beta - law.beta) for f in fits])
    paper = {
        "G-E-GPD": (1.1e-5, 4.08e-4),
        "GPD by ML": (1.73e-4, 1.37e-3),
        "GPD by PWM": (5.08e-4, 2.35e-3),
    }
    mse = np.mean(np.square(errors), axis=0)
    table(
        "The GPD alone, beyond the fitted u2: θ = [2, 1, 5, 0.5], n = 100,000",
        " | MSE of ξ | the paper's | MSE of β | the paper's",
        (
            [name, ours[0], theirs[0], ours[1], theirs[1]]
            for (name, theirs), ours in zip(paper.items(), mse, strict=True)
        ),
    )


def tail_table(title: str, rows: list[tuple[str, object, float, float]]) -> None:
    def cells(name: str, estimate: object, xi: float, threshold: float) -> list[object]:
        ours = estimate.u2 if isinstance(estimate, stats.GEGPD) else estimate.threshold
        return [name, estimate.xi, xi, f"{ours:.5g}", f"{threshold:.5g}"]

    table(title, " | ξ | the paper's | threshold | the paper's", (cells(*row) for row in rows))


def locust(data: Path) -> None:
    x = np.frombuffer(gzip.decompress((data / "locust/Locust_2.dat.gz").read_bytes()), "<f8")
    result = stats.fit(x, "paper")
    tail_table(
        "Locust_2, unfiltered",
        [
            ("PWM", stats.gpd_pwm(x, 19_260), 0.3326, 1.0855),
            ("Hill", stats.hill(x, 19_260), 0.599, 1.0855),
            ("QQ", stats.qq(x, 19_871), 0.5104, 1.0671),
            ("Algorithm 3", result.model, 0.5398, 1.0301),
        ],
    )
    theta = ", ".join(f"{value:.4f}" for value in astuple(result.model))
    print(f"\nθ = [{theta}] after {result.iterations} iterations; the paper has")
    print("[-0.0681, 0.6297, 1.0301, 0.5398].")


def sp500(data: Path) -> None:
    with (data / "sp500/gspc_1987_2016.csv").open() as stream:
        returns = np.diff(np.log([float(row["Adj Close"]) for row in csv.DictReader(stream)]))
    size = np.abs(returns)
    tail_table(
        "S&P 500, absolute log-returns",
        [
            ("PWM", stats.gpd_pwm(size, 206), 0.3025, 0.0282),
            ("Hill", stats.hill(size, 85), 0.3094, 0.0382),
            ("QQ", stats.qq(size, 137), 0.3288, 0.0323),
            ("Algorithm 3", stats.fit(size, "paper", grid_size=7348).model, 0.3332, 0.0289),
        ],
    )
    both = stats.fit_two_sided(returns, "paper", mode=0, grid_size=7348).model
    table(
        "S&P 500, both tails",
        " | ξ | the paper's | u2 | the paper's | Hill, k = 86 | the paper's",
        [
            [
                "Lower",
                both.left.xi,
                0.3545,
                both.left.u2,
                0.02896,
                stats.hill(-returns, 86).xi,
                0.3597,
            ],
            [
                "Upper",
                both.right.xi,
                0.336,
                both.right.u2,
                0.0266,
                stats.hill(returns, 86).xi,
                0.3225,
            ],
        ],
    )


def two_components(rng: np.random.Generator) -> None:
    rows = []
    for law in (stats.GGPD(0, 1, 0.4354), stats.GGPD(3, 2, 4.0443)):
        sample = law.rvs(10**4, rng)
        fits = [stats.fit_ggpd(sample, start_quantile=q) for q in np.arange(0.35, 0.48, 0.025)]
        ends, counts = [f.model.u for f in fits], [f.iterations for f in fits]
        rows.append(
            [
                list(astuple(law)),
                f"{min(ends):.4f} to {max(ends):.4f}",
                f"{min(counts)} to {max(counts)}",
            ]
        )
    table(
        "G-GPD from six starts, the 35% to 47.5% quantiles", "μ, σ, u | u found | iterations", rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--runs", type=int, default=100, help="0 skips the Monte-Carlo tables")
    parser.add_argument("--method", choices=["likelihood", "paper"], default="likelihood")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.data and not (arguments.data / "locust/Locust_2.dat.gz").is_file():
        parser.error(f"{arguments.data} does not hold locust/Locust_2.dat.gz")
    rng = np.random.default_rng(arguments.seed)
    if arguments.runs > 1:
        monte_carlo(arguments.runs, arguments.method, rng)
        gpd_comparison(arguments.runs, arguments.method, rng)
    two_components(rng)
    if arguments.data:
        locust(arguments.data)
        sp500(arguments.data)


if __name__ == "__main__":
    main()
