"""Changing a real broker's answers as they arrive. ``patch`` is ``setattr``, or monkeypatch's."""

import itertools

#: The broker that the tests of stale leaders cut off from the controller.
STALE_NODE = 1


def alter_answers(patch, request_name, change):
    """``change`` takes each answer to such a request, and the request."""
    from stream_pace.kafka.wire.brokers import Brokers

    send = Brokers.send

    async def altered(self, node, message, **options):
        response = await send(self, node, message, **options)
        request = getattr(message, "_request", message)
        if type(request).__name__ == f"{request_name}Request":
            change(response, request)
        return response

    patch(Brokers, "send", altered)


def fetched_parts(response):
    return [part for topic in response.responses for part in topic.partitions]


def failing(times):
    """As Kafka answers a fetch whose read from remote storage has failed."""
    count = itertools.count()

    def change(response, request):
        for part in fetched_parts(response):
            if part.records and next(count) < times:
                part.error_code = -1
                part.records = b""

    return change


def hear_only(patch, node, is_on):
    """Only this broker's metadata arrives, unless a link insists on others'."""
    from stream_pace.kafka.wire.brokers import Brokers

    from_brokers = Brokers._from_brokers

    async def from_one(self, topics, also):
        if also or not is_on(self):
            return await from_brokers(self, topics, also)
        answer = await self._ask_for_view(node, topics)
        return {node: answer} if answer else {}

    patch(Brokers, "_from_brokers", from_one)
