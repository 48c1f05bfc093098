"""Compresses with zstd and a checksum, and bounds what comes out."""

import sys

from flowhold import limits
from flowhold.errors import RehydrationError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# The text that most runs' records repeat. Documents refer to these bytes, so they never change.
_VOCABULARY = (
    rb'"parent":{"executionId":"","nodeId":"","key":"","index":1,"isItem":true,"lineage":{"path":['
    rb'"],"outline":"","depth":1,"rootId":"","allowance":1,"channels":[{"type":"app","name":"'
    rb'"countsItAsRunning":true,"topStartedAt":"","processes":["],"labels":{"inputHash":"'
    rb'"place":{"key":"","name":"","limit":1,"overflow":"queue","hasJoined":true,"hasLeft":true},'
    rb'"children":{"key":"","policy":{"concurrency":1,"maxOpen":1},"states":"'
    rb'"job":{"kind":"report","key":"","kind":"launch","births":{"text":"","hasChildren":true,'
    rb'"input":{"text":"null"},"definition":{"text":"","output":{"text":"","content":{"text":"'
    rb'"memory":{"text":"{\"version\":1,\n\"metadata\":{\"executionId\":\"\",\"processId\":\"'
    rb"\",\"threadId\":\"main\",\"tenantId\":\"default\",\"triggeredBy\":\"\",\"startedAt\":\""
    rb"+00:00\"},\n\"types\":[],\n\"trigger\":,\n\"nodeOutputs\":{\n},\n\"globalVariables\":{\n},"
    rb"\n\"progress\":{\"nodes\":{\n\"definition\":{\"processId\":\"\",\"nodes\":[{\"id\":\""
    rb"\",\"type\":\"approval\",\"config\":{\"title\":\"\",\"approvers\":[\"\"],\"timeoutDuration"
    rb"\"}}],\"edges\":[{\"source\":\"\",\"port\":\"approved\",\"target\":\"\"loops\":{\""
    rb"\":{\"source\":\"\",\"pass_number\":2,\"repeats\":{\"\":{\"rejected\":1}}}},\"visits\":{\""
    rb'"generation":1,"archivedEntries":1,"archivedBytes":1,"passNumber":2,"pass":2},'
    rb'"Z","type":"NotificationSent","nodeId":"","channel":"","decision":"Rejected"},'
    rb'"status":"Completed","endedAt":"Z","type":"RunCompleted"}],"isApplied":true}],'
    rb'"deadBlobs":{"-0-0":1},"deadTimers":[1],"annexHasNewTtl":true},"status":"Resuming",'
    rb'{"executionId":"","tenantId":"default","processId":"","threadId":"main",'
    rb'"triggeredBy":"direct","starter":"direct","startedAt":"Z","status":"Suspended",'
    rb'"memory":{"blob":{"id":"-0-0","chunks":1,"size":1,"packed":1,"checksum":"","ttl":1}},'
    rb'"nodes":{"text":"{\"nodes\":{\"\":[\"\",\"Succeeded\",\"main\",1,0.1],\"'
    rb'\":[\"approval\",\"Waiting\",null,1,0.1]},\"last\":\"\"}"},'
    rb'"waits":[{"nodeId":"","kind":"approval","title":"","seats":[{"actorId":""}],"duration":'
    rb'00.0,"openedAt":"Z","expiresAt":"Z","tasks":[{"actorId":"","key":"","seat":0,"openedAt":"'
    rb'Z","status":"Answered","tokenHashes":[""],"isListed":true}],"votes":[{"seat":0,"actorId":"'
    rb'Z","decision":"Approved"}],"outcome":{"ending":"Answered","at":"Z","decision":"Approved"}}],'
    rb'"history":[{"at":"Z","type":"RunStarted","by":"direct"},{"at":"Z","type":"WaitOpened",'
    rb'"nodeId":"Z","type":"TaskOpened","nodeId":"","taskKey":"","actorId":"'
    rb'Z","type":"RunSuspended"},{"at":"Z","type":"TaskAnswered","nodeId":"'
    rb'","route":"webhook","decision":"Approved"},{"at":"Z","type":"WaitEnded","nodeId":"'
    rb'","decision":"Approved","code":"Answered"},{"at":"Z","type":"RunResumed"}],'
    rb'"lease":{"token":"","until":"Z","since":"Z"},"outbox":{"deliveries":[{"serial":1,"dueAt":"'
    rb'Z","entries":[0,1],"attempts":1,"courier":""}],"serial":2,"timer":1,"timerIsSet":true},'
    rb'"dueAt":"20'
)
# A frame that was made without the dictionary decompresses with it too.
DICTIONARY = zstd.ZstdDict(_VOCABULARY, is_raw=True)
# Up to this size the higher level takes about 2 ms at most, and each KB saved is a write unit.
_SMALL_BYTES = 128 * limits.KB


def compress(json: bytes, *, with_dictionary: bool = False) -> bytes:
    options: dict[int, int] = {
        zstd.CompressionParameter.compression_level: 9 if len(json) <= _SMALL_BYTES else 1,
        zstd.CompressionParameter.checksum_flag: 1,
    }
    return zstd.compress(json, options=options, zstd_dict=DICTIONARY if with_dictionary else None)


def decompress(packed: bytes, size: int) -> bytes:
    """Exactly the `size` bytes that were stored, or an error."""
    decompressor = zstd.ZstdDecompressor(DICTIONARY)
    try:
        json = decompressor.decompress(packed, max_length=size + 1)
    except zstd.ZstdError as error:
        raise damaged(f"it does not decompress ({error})") from None
    if len(json) != size or not decompressor.eof or decompressor.unused_data:
        raise damaged(f"it does not hold the {size:,} bytes that were stored")
    return json


def damaged(cause: str) -> RehydrationError:
    return RehydrationError(
        f"Stored data is damaged: {cause}. Restore it by point-in-time recovery, then retry.",
        code="DataDamaged",
    )
