"""The remote calls for samples: check that a partition would take them, and store them."""

import orjson

from loopid.errors import LoopidError
from loopid.reports.service import Problem
from loopid.samples import Samples, U
from loopid_service.errors import error_of, problem_of
from loopid_service.registry import entries
from loopid_service.registry.admission import Admission
from loopid_service.registry.entries import Feed
from loopid_service.registry.jobs import Outcome, Sequence
from loopid_service.registry.registry import Registry
from loopid_service.site.remote_call import Codec, RemoteCall, remote
from loopid_service.storage.framing import pack, unpack

Result = Outcome | LoopidError


@remote
async def would_take(registry: Registry, scan: tuple[list[str], tuple[str, ...] | None]) -> None:
    """Raise unless these loops take samples with these inputs."""
    loops, inputs = scan
    blank = Samples([0.0] * (U + (1 if inputs is None else len(inputs))), len(loops), inputs)
    Admission(registry.loops, registry.settings).admit(Feed(loops, blank))


async def take_feeds(registry: Registry, feeds: list[Feed]) -> list[Result]:
    sequence, results = Sequence(), list[Result]()
    for answer in [registry.committer.submit(feed, sequence) for feed in feeds]:
        try:
            results.append(await answer)
        except LoopidError as error:
            results.append(error)
    return results


def _encode_feeds(feeds: list[Feed]) -> bytes:
    return pack([entries.encode(feed, is_watched=feed.is_watched) for feed in feeds])


def _decode_feeds(data: bytes) -> list[Feed]:
    decoded = map(entries.decode, unpack(data, "a call"))
    return [entry for entry in decoded if isinstance(entry, Feed)]


def _encode_outcome(outcome: Outcome) -> list[object]:
    return [*outcome] if outcome.figures else [outcome.accepted, outcome.duplicates]


def _encode_results(results: list[Result]) -> bytes:
    return orjson.dumps(
        [
            _encode_outcome(result)
            if isinstance(result, Outcome)
            else problem_of(result).model_dump()
            for result in results
        ]
    )


def _decode_results(data: bytes) -> list[Result]:
    return [
        Outcome(*result) if isinstance(result, list) else error_of(Problem.model_validate(result))
        for result in orjson.loads(data)
    ]


take = RemoteCall(
    take_feeds,
    Codec(_encode_feeds, _decode_feeds),
    Codec(_encode_results, _decode_results),
    changes=True,
)
