"""What one front takes on. docs/http.md states each limit."""

from stream_pace.events.items.item import MAX_ITEM_BYTES

MAX_BODY_BYTES = MAX_ITEM_BYTES
MAX_ARRAY_ITEMS = 1_000
#: Of all the calls under way.
MAX_WAITING_BYTES = 64 * 2**20
MAX_CONNECTIONS = 10_000
#: How long a caller has to send a call's headers, then its body, and then to take the answer.
HEADERS_SECONDS = 10.0
BODY_SECONDS = 10.0
ANSWER_SECONDS = 10.0
#: Longer than most load balancers keep an idle connection, so that they are the ones to close it.
IDLE_SECONDS = 75.0
