"""
A network, from readings to episodes
====================================

Three sites report into one table, at their own rates and for different spans. An
episode is one plume, with the sites that saw it.
"""

import pandas as pd
from matplotlib import pyplot

from sklearn_qtf import BaselineDetrender, find_events, merge_events
from sklearn_qtf.datasets import make_sensor_network
from sklearn_qtf.plotting import BaselineDisplay

wide = make_sensor_network(random_state=0).readings
sites = {"gate": wide["a"], "tank": wide["b"][::5] + 40, "road": wide["c"][2400:] - 1}
table = pd.concat(sites, names=["site", "time"]).to_frame("voc")
table = table.sort_index(level="time")

events = find_events(table)
episodes = merge_events(events, gap="30s")
print(episodes[["start", "end", "height", "series"]])

detrender = BaselineDetrender(recenter=True).fit(table)
_, axes = pyplot.subplots(3, sharex=True, figsize=(9, 7), layout="constrained")
for site, ax in zip(sites, axes, strict=True):
    BaselineDisplay.from_estimator(detrender, table, group=site, events=events, ax=ax)
pyplot.show()
