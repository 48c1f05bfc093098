from tests.support.memories import clock, codec, new_memory, registry

__all__ = ["clock", "codec", "new_memory", "registry"]
