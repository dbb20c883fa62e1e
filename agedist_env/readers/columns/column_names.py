"""What the words in a column's name say about its contents."""

import re


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


GAP_WORDS = _words("gap gaps z interval intervals interarrival")
SPACING_WORDS = GAP_WORDS | _words(
    "slots between since inter iat delta dt diff spacing wait waiting pause period "
    "abstand lücke intervall écart intervalle intervalo intervallo"
)
WEIGHT_WORDS = _words(
    "weight weights count counts frequency freq occurrences p pmf prob probs probability "
    "proportion share percent cdf ccdf"
)
CUMULATIVE_WORDS = _words("cumulative cum cdf ccdf")

TIME_WORDS = _words("time times timestamp timestamps ts t date datetime epoch instant instants utc")
COUNTER_WORDS = _words("seq seqno seqnum sequence sn fcnt cnt counter frame asn tick")
CLOCK_WORDS = TIME_WORDS | COUNTER_WORDS
PLACE_WORDS = _words("id index idx start end")  # a place in a sequence, whatever else is said
POSITION_WORDS = PLACE_WORDS | _words(
    "row no nr number num slot step second minute hour day packet pkt"
)

RECEIVED_WORDS = _words("ok received success delivered ack acked")
LOST_WORDS = _words("lost loss erased erasure dropped drop failed fail error missed")
CHECK_WORDS = _words("crc fcs checksum valid invalid good bad corrupt err timeout decoded")
DELAY_WORDS = _words("rtt latency delay ping")
STATUS_WORDS = _words("status result outcome event message msg")

IMPORTANCE_WORDS = _words("importance value values v score priority")
SIZE_WORDS = _words("size sizes length len bytes byte bits octets payload mtu tbs")
SIGNAL_WORDS = _words("rssi rss rsrp rsrq snr sinr dbm db lqi cqi signal strength power noise")
OTHER_MEASUREMENT_WORDS = _words(
    "rtt latency delay jitter ping throughput rate bitrate bandwidth kbps mbps bps mcs sf channel "
    "port ttl hops retries temperature temp humidity battery voltage distance speed importance"
)


def words_of(name: str) -> set[str]:
    """The words of a column's name, in lower case. `rxTime2` has rxtime2, rx and time."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return {*re.findall(r"[^\W_]+", name.lower()), *re.findall(r"[^\W\d_]{2,}", spaced.lower())}


def says_gaps(name: str) -> bool:
    """Whether a name says that its column holds interspeaking times, unlike `interval_start`."""
    words = words_of(name)
    return bool(words & GAP_WORDS) and not words & PLACE_WORDS


def suggests_gaps(name: str) -> bool:
    """Whether a name, such as `delta` or `wait`, would suit interspeaking times."""
    return bool(words_of(name) & SPACING_WORDS)
