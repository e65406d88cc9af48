"""Seeded makers of messages that are nearly right."""

FIELDS = ["op", "graph", "src", "label", "dst", "t", "id", "src_label", "dst_label", "node", "attrs", "time", ""]
VALUES = [
    *("a", "b", "", "insert", "delete", "tick", "2026-06-01", "0000-00-00", "12", "\0", "\ud800", '%s"\\:', "é😀"),
    *(0, 1, -1, 2**63, -(2**63), 10**30, 0.5, 1e308, float("nan"), float("inf"), True, False, None, [], [1], {}),
]
FORMS = [
    {"src": "a", "label": "b", "dst": "c"},
    {"src": "a", "label": "b", "dst": 3, "t": 1, "id": "x", "attrs": {"n": 1}},
    {"op": "delete", "src": "a", "label": "b", "dst": "c"},
    {"node": "a", "label": "b", "attrs": {"n": None, "m": "x"}},
    {"op": "tick", "t": "2026-06-01T00:00:00Z"},
]
PIECES = [*(bytes([byte]) for byte in b'{}[]",:;\\-.e0 \t\n\r\0\x80\xff'), b"\\u", b"\xef\xbb\xbf", b"null", b"9" * 30]


def update(random):
    made = dict(random.choice(FORMS))
    for _ in range(random.randrange(3)):
        field, value = random.choice(FIELDS), random.choice(VALUES)
        made[field] = {str(random.choice(VALUES)): value} if field == "attrs" and random.random() < 0.8 else value
    return made


def message(random):
    return update(random) if random.random() < 0.8 else [update(random) for _ in range(random.randrange(3))]


def damaged(data, random):
    for _ in range(random.randint(1, 3)):
        at, other = random.randint(0, len(data)), random.randint(0, len(data))
        piece = random.choice([b"", random.choice(PIECES), data[other : other + random.randrange(20)]])
        data = data[:at] + piece + data[at + random.randrange(3) :]
    return data
