"""How time grows with a response or a metadata aggregate that is ten times as large."""

from .. import idp, samlward
from ..failure import Failure
from ..lab import Lab
from ..plan import Plan
from ..report import Figure, Report, Target
from .logins import cpu_ms, newcomers

LIMIT = 12
# Extra attribute values that make a response of about 64 KiB, and one of ten times that.
FILLERS = (1_000, 10_600)
LOGINS_PER_TURN = 8
ENTITIES = (1_000, 10_000)
# The quickest counts: a start varies by about as much as the smaller aggregate costs.
STARTS_PER_TURN = 3


def measure(lab: Lab, plan: Plan, report: Report) -> None:
    _responses(lab, plan, report)
    _aggregates(lab, plan, report, signed=False)
    _aggregates(lab, plan, report, signed=True)


def _responses(lab: Lab, plan: Plan, report: Report) -> None:
    contender, people = plan.start(lab, "samlward"), newcomers()
    request = idp.AuthnRequest(None, "", "")
    figures = {}
    for filler in FILLERS:
        assertion = idp.assertion(request, next(people), lab.idp_key, filler=filler)
        size = len(idp.response(request, assertion)) / 1024
        figures[filler] = Figure(f"CPU per login: a response of {size:.0f} KiB", "ms")
        cpu_ms(contender, people, LOGINS_PER_TURN, filler)
    for filler in plan.turns(FILLERS):
        figures[filler].samples.append(cpu_ms(contender, people, LOGINS_PER_TURN, filler))

    small, large = figures.values()
    report.figures += [small, large]
    report.targets.append(Target(large.over(small, "CPU: a response ten times as large"), LIMIT))


def _aggregates(lab: Lab, plan: Plan, report: Report, *, signed: bool) -> None:
    kind = "a signed aggregate" if signed else "an aggregate"
    start_ms: dict[int, list[float]] = {entities: [] for entities in (1, *ENTITIES)}
    for entities in start_ms:
        xml = idp.aggregate(lab.idp_key, entities, signed=signed)
        (lab.folder / f"{entities}.xml").write_text(xml)

    def start(entities: int) -> float:
        signer = {"metadata_certificate": "idp.crt"} if signed else {}
        provider = {"metadata": f"{entities}.xml", **signer}
        [process] = samlward.start(lab, "aggregate", provider=provider).processes
        cpu = process.cpu_seconds()
        process.stop()
        return cpu * 1000

    for entities in plan.turns(list(start_ms)):
        start_ms[entities].append(min(start(entities) for _ in range(STARTS_PER_TURN)))

    small, large = (
        Figure(
            f"CPU to read {kind} of {entities:,} entities",
            "ms",
            [whole - rest for whole, rest in zip(start_ms[entities], start_ms[1], strict=True)],
            "a start with it, less a start with one entity",
        )
        for entities in ENTITIES
    )
    if min(small.median, large.median) <= 0:
        raise Failure(f"the machine is too busy to time {kind}")
    report.figures += [small, large]
    report.targets.append(Target(large.over(small, f"CPU: {kind} ten times as large"), LIMIT))
