"""`superplan demo`: plan the synthetic pelvis. The export writes its CT and structures too."""

from argparse import Namespace

from superplan.cli import plan
from superplan.cli.arguments import DEMO_PROTOCOL
from superplan.cli.terminal import Status


def run(arguments: Namespace) -> Status:
    return plan.run(arguments, DEMO_PROTOCOL)
