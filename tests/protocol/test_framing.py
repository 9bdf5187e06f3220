import random
from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from sepp_protocol import framing
from sepp_protocol.framing import FrameKind, StreamFramer, sound_packets, split_frames
from sepp_protocol.product.envelope import science_packets

PACKETS = science_packets(random.Random(n).randbytes(n * 14) for n in range(100))
PIECES = st.lists(
    st.one_of(
        st.sampled_from(PACKETS),
        st.binary(max_size=30),
        st.builds(lambda packet, cut: packet[:cut], st.sampled_from(PACKETS), st.integers(1, 20)),
    ),
    max_size=12,
)


def kinds(data):
    return [frame.kind for frame in split_frames(data)]


@given(PIECES)
def test_every_byte_is_in_one_frame_and_no_sound_packet_is_lost(pieces):
    data = b"".join(pieces)
    offset = 0
    for frame in split_frames(data):
        assert frame.data and frame.offset == offset and data.startswith(frame.data, offset)
        offset += len(frame.data)
    assert offset == len(data)
    assert sound_packets(data) == [piece for piece in pieces if piece in PACKETS]


@given(PIECES, st.integers(1, 300))
def test_a_stream_gives_the_same_packets_however_it_is_cut(pieces, step):
    data, framer = b"".join(pieces), StreamFramer()
    frames = [f for at in range(0, len(data), step) for f in framer.feed(data[at : at + step])]
    frames += framer.flush()
    assert b"".join(frame.data for frame in frames) == data
    assert [f.data for f in frames if f.kind is FrameKind.PACKET] == sound_packets(data)


@given(st.integers(0, 99), st.binary(min_size=2, max_size=2))
def test_a_corrupt_length_costs_only_its_own_packet(which, length):
    hit = PACKETS[which][:4] + length + PACKETS[which][6:]
    found = sound_packets(b"".join([*PACKETS[:which], hit, *PACKETS[which + 1 :]]))
    assert found == [p for p in PACKETS if p is not PACKETS[which] or p == hit]


def test_each_kind_of_damage_is_named():
    good = PACKETS[5]
    wrong_crc, wrong_apid = good[:-1] + b"?", good[:1] + b"?" + good[2:]
    assert kinds(b"text" + good + wrong_crc + good + wrong_apid + good + good[:-3]) == [
        "garbage", "packet", "damaged", "packet", "garbage", "packet", "cut off",
    ]  # fmt: skip


def test_another_missions_packets_are_counted_even_amid_garbage(outside_data):
    theirs = (outside_data / "packets" / "cygnss.tlm").read_bytes()
    frames = list(split_frames(PACKETS[1] + b"\xff" * 9 + theirs + b"\xff" + PACKETS[2]))
    counts = Counter(frame.apid for frame in frames if frame.kind is FrameKind.FOREIGN)
    assert counts == {384: 4, 386: 4, 391: 1, 392: 4, 393: 40, 394: 39, 1313: 9}
    assert len(frames) == 101 + 4


def test_noise_and_zeros_are_garbage():
    assert kinds(random.Random(1).randbytes(2_000_000)) == kinds(bytes(99_999)) == ["garbage"]


def test_a_file_of_false_headers_costs_one_crc_for_each(monkeypatch):
    checked = []
    monkeypatch.setattr(framing, "crc_holds", lambda packet: checked.append(len(packet)))
    assert not sound_packets(PACKETS[-1][:7] * 5000)
    assert 4000 < len(checked) <= 5000 and max(checked) <= 1500
