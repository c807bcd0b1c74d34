"""
A network in long form
======================

Three sites report into one table, at their own rates and for different spans.
"""

import pandas as pd
from matplotlib import pyplot

from sklearn_qtf import BaselineDetrender, SignalDetector
from sklearn_qtf.datasets import make_sensor_network
from sklearn_qtf.plotting import BaselineDisplay

wide = make_sensor_network(random_state=0).readings
sites = {"gate": wide["a"], "tank": wide["b"][::5] + 40, "road": wide["c"][2400:] - 1}
table = pd.concat(sites, names=["site", "time"]).to_frame("voc")
table = table.sort_index(level="time")

detrender = BaselineDetrender().set_output(transform="pandas")
flat = detrender.fit_transform(table)
events = SignalDetector(rule="noise").fit(flat).events(flat)
print(events.groupby("group")["height"].agg(["count", "max"]))

_, axes = pyplot.subplots(3, sharex=True, figsize=(9, 7), layout="constrained")
for site, ax in zip(sites, axes, strict=True):
    BaselineDisplay.from_estimator(detrender, table, group=site, events=events, ax=ax)
pyplot.show()
