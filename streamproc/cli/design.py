"""streamproc design"""

from typing import Any

from streamproc.cli import options
from streamproc.display.terminal import show


@options.with_link_options
def design(
    scenario: options.ScenarioFile = None, seed: options.Seed = 0, json: options.Json = False, **flags: Any
) -> None:
    """Print the precoder, decoder, sub-channel SNRs and capacity."""
    from streamproc.links.design_report import design_scenario

    show(design_scenario(options.scenario_from(scenario, flags), seed=seed), json)
