"""python -m analyzer.demo: makes the bundled sample recording again."""

from analyzer.demo.session import write_sample
from analyzer.demo.timetable import CYCLE
from captures.samples import oven_recording

write_sample(oven_recording(), int(CYCLE))
print(oven_recording())
