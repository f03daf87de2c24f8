"""`superplan paper`: the experiments of Davidi et al. 2014 on any patient."""

from argparse import Namespace
from functools import partial

from superplan.about import RESEARCH_NOTICE
from superplan.cli.arguments import PAPER_PROTOCOL
from superplan.cli.inputs import read_request
from superplan.cli.plan import show_update
from superplan.cli.terminal import ProgressBar, Status, printable, warn
from superplan.paper.experiments import reproduce
from superplan.protocol.match import resolve


def run(arguments: Namespace) -> Status:
    with ProgressBar() as bar:
        bar.show(0, "Reading")
        request = read_request(arguments, PAPER_PROTOCOL)
        tables = reproduce(
            request.patient,
            request.protocol,
            request.settings,
            arguments.out,
            overwrite=arguments.overwrite,
            progress=partial(show_update, bar),
        )
    warn(
        (*request.notes, *request.patient.warnings, *resolve(request.protocol, request.patient)[1])
    )
    print(*map(printable, tables.strip().split("\n")), sep="\n")
    if RESEARCH_NOTICE not in tables:
        print(RESEARCH_NOTICE)
    return Status.DONE
