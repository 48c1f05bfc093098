from tests.support.memories import clock, codec, memory, new_memory, registry, restore, round_trip

__all__ = ["clock", "codec", "memory", "new_memory", "registry", "restore", "round_trip"]
