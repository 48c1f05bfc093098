import hashlib
import tracemalloc

import pytest

from flowhold.aws.compression import DICTIONARY, compress, decompress
from flowhold.errors import RehydrationError


def test_decompression_stops_at_the_size_that_was_stored():
    packed = compress(bytes(100_000_000))
    tracemalloc.start()
    try:
        with pytest.raises(RehydrationError, match="1,000 bytes"):
            decompress(packed, 1000)
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "harm", [lambda data: data[:-1], lambda data: data + b"x", lambda data: data[:-1] + b"x"]
)
def test_damaged_frame_is_never_read_in_part(harm):
    json = b'"%s"' % bytes(range(48, 58))

    with pytest.raises(RehydrationError, match="damaged"):
        decompress(harm(compress(json)), len(json))


def test_dictionary_is_the_one_that_stored_documents_refer_to():
    assert hashlib.sha256(DICTIONARY.dict_content).hexdigest()[:16] == "c295b2791bfc17d7"
