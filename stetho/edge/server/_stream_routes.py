"""Routes of the stream protocol, which devices and the page's own microphone both use."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request
from fastapi.concurrency import run_in_threadpool

from ._history import History
from ._live import LiveResults
from ._model import ModelWatcher
from ._schemas import Acknowledgement, LiveStream, StreamEnd, WatchedStream
from ._settings import HIGHEST_RATE
from ._streams import Streams

_Id = Annotated[str, Path(pattern=r"^[0-9a-f]{32}$", description="drawn at random by the device")]
_Device = Annotated[str, Query(pattern=r"^[A-Za-z0-9._-]{1,32}$")]
_Rate = Annotated[int, Query(ge=1000, le=HIGHEST_RATE)]
_First = Annotated[int, Query(ge=0, description="the position of the body's first sample")]
_SAMPLES_BODY = {"required": True, "content": {"application/octet-stream": {}}}


def stream_routes(models: ModelWatcher, history: History, streams: Streams, live: LiveResults) -> APIRouter:
    router = APIRouter(tags=["streams"])

    @router.post("/stream/v1/{recording}/samples", openapi_extra={"requestBody": _SAMPLES_BODY})
    async def send_samples(
        recording: _Id, device: _Device, rate: _Rate, first: _First, request: Request
    ) -> Acknowledgement:
        """Append mono 16-bit little-endian samples. They are on the disk before the answer is sent."""
        body = await request.body()
        return Acknowledgement(
            next=await run_in_threadpool(streams.append, recording, device, rate, first, body)
        )

    @router.post("/stream/v1/{recording}/end")
    def end_stream(recording: _Id, device: _Device, rate: _Rate, ending: StreamEnd) -> Acknowledgement:
        """Close the recording and classify the whole of it."""
        streams.end(recording, device, rate, ending)
        if history.recording(recording).result is None:
            history.classify(models.current, recording)
        return Acknowledgement(next=ending.samples)

    @router.get("/api/streams")
    def list_open_streams() -> list[LiveStream]:
        return live.streams()

    @router.get("/api/streams/{recording}")
    def watch_stream(recording: str) -> WatchedStream:
        """An open stream with its provisional events. They follow the sound closely while this is asked."""
        return live.watch(recording)

    return router
