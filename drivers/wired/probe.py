"""Asking a bus who matches a mask: nobody, one meter, or a crowd."""

from enum import Enum, auto

from drivers.identity import Identity
from drivers.mbus.wired_frames import FCB, REQ_UD2, LongFrame, ShortFrame, secondary_address
from drivers.wired.address import SELECTED, WILDCARD, Secondary, exact_selection
from drivers.wired.answer import Answer
from drivers.wired.line import Line
from drivers.wired.results import FoundMeter

_STRAY_BYTES = 2
_MOST_DOUBLINGS = 2
_CONVINCING_ANSWERS, _CONVINCING_SILENCES = 7, 4


class Outcome(Enum):
    NOBODY = auto()
    CROWD = auto()  # or one meter on a bad line
    MUTE = auto()  # acknowledges, but sends no data


class Prober:
    def __init__(self, line: Line, retries: int) -> None:
        self.line_is_lossy = False
        self._line = line
        self._attempts = retries + 1
        self._real_makers: set[str] = set()
        self._doublings = 0

    def probe(self, mask: Secondary, *, hasty: bool) -> FoundMeter | Outcome:
        """`hasty` takes a damaged acknowledgement for a crowd without reading, until the line has proved lossy."""
        acknowledged = False
        for _ in range(max(self._attempts, 2)):
            selection = self._line.ask_for_ack(mask.selection())
            if selection.is_silence:
                if acknowledged:
                    self._allow_for_late_answers()
                return Outcome.NOBODY
            acknowledged = selection.is_clean_ack
            if hasty and not acknowledged and not self.line_is_lossy:
                return Outcome.CROWD
            # Acknowledgements that overlap look like one, so only the data can tell.
            answer = self._line.ask(ShortFrame(REQ_UD2 | FCB, SELECTED), lambda heard: bool(heard.replies))
            if answer.replies or answer.damaged_bytes:
                return self._judge(mask, answer)
            self.line_is_lossy = True
        return Outcome.MUTE

    def is_answered(self, mask: Secondary) -> bool:
        """Whether something answers most of the time, as a burst of noise does not."""
        answers = silences = 0
        while answers < _CONVINCING_ANSWERS and silences < _CONVINCING_SILENCES:
            is_silence = self._line.ask_for_ack(mask.selection()).is_silence
            silences += is_silence
            answers += not is_silence
        return answers == _CONVINCING_ANSWERS

    def _judge(self, mask: Secondary, answer: Answer) -> FoundMeter | Outcome:
        if not answer.replies:
            return Outcome.CROWD
        self._line.hear_out(answer)
        whole_number = WILDCARD not in mask.id
        senders = {secondary_address(reply) for reply in answer.replies}
        if len(senders) > 1 or (answer.damaged_bytes > _STRAY_BYTES and not whole_number):
            return Outcome.CROWD
        sender = senders.pop()
        if sender is None:
            # A reply without a header: the number is known only once the mask spells it out.
            unnamed = Identity(mask.id, mask.manufacturer or "")
            return _found(unnamed, answer.replies[0]) if whole_number else Outcome.CROWD
        if mask.matches(sender) and self._exists(sender, answer.replies[0], mask):
            return _found(sender, answer.replies[0])
        return Outcome.CROWD

    def _exists(self, sender: Identity, reply: LongFrame, mask: Secondary) -> bool:
        """Replies that overlap can add up to a sound frame from a meter that is not there."""
        maker = sender.manufacturer
        if WILDCARD not in mask.id and maker and (maker == mask.manufacturer or maker in self._real_makers):
            return True
        has_twins = mask.version is not None or mask.medium is not None  # they will answer too
        exact = exact_selection(sender, reply)
        for attempt in range(min(self._attempts, 2)):
            answer = self._line.ask_for_ack(exact)
            is_alone = answer.acks and answer.damaged_bytes <= _STRAY_BYTES and not answer.replies
            if is_alone or (has_twins and not answer.is_silence):
                self._real_makers.add(maker)
                self.line_is_lossy |= attempt > 0
                return True
        return False

    def _allow_for_late_answers(self) -> None:
        """An acknowledgement that nobody owns up to was meant for an earlier selection."""
        if self._doublings < _MOST_DOUBLINGS:
            self._doublings += 1
            self._line.timeout *= 2


def _found(sender: Identity, reply: LongFrame) -> FoundMeter:
    return FoundMeter(
        sender.id, sender.manufacturer, sender.version, sender.device_type, reply.address, reply.to_bytes()
    )
