"""The commands."""

import click

import balancing


@click.group()
@click.version_option(balancing.__version__)
def main() -> None:
    """Balancing weights with a proof."""


@main.command()
def demo() -> None:
    """Weight the LaLonde data, verify the duality, and estimate the effect."""
    covariates = "age + educ + race + married + nodegree + re74 + re75"
    fit = balancing.balance(balancing.datasets.lalonde(), "treat", covariates, estimand="ATT")
    click.echo(f"{fit}\n\n{fit.verify()}\n\n{fit.effect('re78')}")
