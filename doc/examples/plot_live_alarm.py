"""
A live alarm
============

A fenceline sensor sends ten readings at a time. The first hour sets the stiffness and
the alarm level; after that, no output uses a later reading.
"""

import pandas as pd
from matplotlib import pyplot

from sklearn_qtf import OnlineDetrender, SignalDetector
from sklearn_qtf.datasets import make_sensor_network
from sklearn_qtf.plotting import BaselineDisplay

sensor = make_sensor_network(random_state=0).readings[["a"]]
history, later = sensor[:3600], sensor[3600:]

live = OnlineDetrender(peak_width="1min").set_output(transform="pandas")
alarm = SignalDetector(rule="mad").fit(live.fit_transform(history))
flat = pd.concat(live.update(later[k : k + 10]) for k in range(0, len(later), 10))

display = BaselineDisplay(
    positions=later.index,
    data=later["a"],
    baselines={"baseline as known then": later["a"] - flat["a"]},
    detrended=flat["a"],
    events=alarm.events(flat),
).plot()
display.axes_[1].axhline(alarm.threshold_[0], color="C3", lw=0.8)
pyplot.show()
