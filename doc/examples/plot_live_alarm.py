"""
A live alarm
============

A fenceline sensor sends ten readings at a time. The first hour sets the stiffness and
the alarm level; after that, no output uses a later reading. The alarm sounds while an
event is open, and the event is logged once it has ended.
"""

import pandas as pd
from matplotlib import pyplot

from sklearn_qtf import OnlineDetrender, SignalDetector
from sklearn_qtf.datasets import make_sensor_network
from sklearn_qtf.plotting import BaselineDisplay

sensor = make_sensor_network(random_state=0).readings[["a"]]
history, later = sensor[:3600], sensor[3600:]

live = OnlineDetrender(peak_width="1min").set_output(transform="pandas")
detector = SignalDetector(rule="mad").fit(live.fit_transform(history))
level = detector.threshold_[0]

batches, log, alarms = [], [], []
for k in range(0, len(later), 10):
    rows = live.update(later[k : k + 10])
    log.append(detector.update(rows))
    batches.append(rows)
    if len(detector.ongoing()):
        alarms.append(rows.index[-1])
events = pd.concat([*log, detector.flush()], ignore_index=True)
print(events[["start", "end", "height", "area"]])

flat = pd.concat(batches)["a"]
display = BaselineDisplay(
    positions=later.index,
    data=later["a"],
    baselines={"baseline as known then": later["a"] - flat},
    detrended=flat,
    events=events,
).plot()
display.axes_[1].axhline(level, color="C3", lw=0.8)
display.axes_[1].plot(alarms, [level] * len(alarms), "|", color="C3")
pyplot.show()
