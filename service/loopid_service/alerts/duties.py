"""The work on alerts that one server does for the whole site: that which holds registry 0."""

import asyncio
import logging

from loopid_service.alerts.silence import SilenceWatch
from loopid_service.alerts.webhook import Webhook
from loopid_service.registry.registry import Registry
from loopid_service.site.interface import Site

log = logging.getLogger("loopid")

# Seconds between looks at whether that registry has come or gone, and after an internal error.
POLL = 0.2
ERROR_PAUSE = 10.0


async def run(site: Site) -> None:
    if site.settings.webhook and not site.settings.webhook_secret:
        log.warning("the webhook's messages are not signed: set LOOPID_WEBHOOK_SECRET")
    while True:
        try:
            if first := next(
                (own for own in site.registries() if not own.loops.alerts.number), None
            ):
                await _while_held(site, first)
        except Exception:
            log.exception("the watch for silence, or the webhook, has failed and starts again")
            await asyncio.sleep(ERROR_PAUSE)
        await asyncio.sleep(POLL)


async def _while_held(site: Site, registry: Registry) -> None:
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(SilenceWatch(site, registry).run())]
        if site.settings.webhook:
            tasks.append(group.create_task(Webhook(site, registry).run()))
        while registry in site.registries():  # noqa: ASYNC110
            await asyncio.sleep(POLL)
        for task in tasks:
            task.cancel()
