"""Pairs requests with replies, for every protocol, on a channel that has one request open at a time."""

from typing import TYPE_CHECKING, Any

from dissectors.clock import duration_text
from dissectors.findings import finding
from dissectors.message import Frame, Message

if TYPE_CHECKING:
    from dissectors.bus import Bus

# This much junk after a request could hide another request, whose reply would then be misread.
_JUNK_THAT_HIDES_A_FRAME = 6


class Exchange:
    def __init__(self, bus: "Bus", timeout: int) -> None:
        self.bus = bus
        self.timeout = timeout  # ns
        self.question: Any = None  # what the dissector noted of the open request; None if there is none
        self.begun = False  # whether a request has been seen since the capture began, or lost track
        self.junk = 0  # bytes of it since the open request
        self.request: Frame | None = None  # the last one that was open
        self._message: Message | None = None
        self._timed_out = False
        self._optional = False

    def ask(self, frame: Frame, message: Message, question: object, *, optional: bool = False) -> None:
        """Open a request, overtaking any that is open.

        The question is None if no reply can come. If one is `optional`, its absence is no fault.
        """
        if self.question is not None:
            self.abandon()
        self.begun = True
        if question is None:
            return
        self.question, self.request, self._message = question, frame, message
        self.junk = 0
        self._timed_out, self._optional = False, optional
        if frame.time is not None and not optional:
            self.bus.timers.start(self, frame.time + self.timeout, self._time_out, self.bus)

    def answer(self, frame: Frame, message: Message) -> Message:
        """Close the open request with this reply. Returns its message, with any doubts added."""
        frame.request = self.request
        self.question = None
        self.bus.timers.stop(self)
        if self._timed_out:
            message = message.noting(finding("late-response", "the reply came after the time-out"))
        if self.junk >= _JUNK_THAT_HIDES_A_FRAME:
            message = message.assuming("pairing across noise")
        return message

    @property
    def doubtful(self) -> bool:
        """Whether the reply might belong to a request that was lost. Learn nothing from it then."""
        return self.junk >= _JUNK_THAT_HIDES_A_FRAME

    def unexpected(self, message: Message, why: str = "no request is waiting for it") -> Message:
        """For a reply that fits no request. That is no fault until a request has been seen."""
        return message.noting(finding("unexpected-response", why)) if self.begun else message

    def abandon(self, why: str = "before the next request") -> None:
        """Report the open request as unanswered."""
        if self.question is not None and not (self._timed_out or self._optional):
            self._report(why)
        self.cancel()

    def cancel(self) -> None:
        """Close the open request with no complaint."""
        self.question = None
        self.bus.timers.stop(self)

    def lose_track(self) -> None:
        self.cancel()
        self.begun = False

    def _time_out(self) -> None:
        # The request stays open, so that a late reply is still read against it.
        self._timed_out = True
        self._report(f"within {duration_text(self.timeout)}")

    def _report(self, when: str) -> None:
        asked = self._message
        assert asked is not None
        noise = "; only noise followed" if self.doubtful else ""
        silence = Message(
            asked.protocol,
            "no-response",
            node=asked.node,
            info=asked.info,
            fields=asked.fields,
            findings=(finding("no-response", f"no reply {when}{noise}"),),
            device=asked.device,
        )
        self.bus.mark(silence, self.request)
