"""
Plumes on drifting sensors
==========================

Three sensors stand side by side. Each drifts in its own way, which hides the plumes
that they all see.
"""

from sklearn.pipeline import make_pipeline

from sklearn_qtf import BaselineDetrender, SignalDetector
from sklearn_qtf.datasets import make_sensor_network
from sklearn_qtf.metrics import confusion_table, pairwise_variation_of_information
from sklearn_qtf.plotting import BaselineDisplay

sensors = make_sensor_network(random_state=0).readings
pipeline = make_pipeline(BaselineDetrender(), SignalDetector(rule="noise"))
detrender, detector = pipeline.set_output(transform="pandas").fit(sensors)
events = detector.events(detrender.transform(sensors))
display = BaselineDisplay.from_estimator(detrender, sensors, series="a", events=events)
print(events.nlargest(5, "area").to_string())

# %%
# Flag the top 5% of each sensor's readings, before and after detrending. Sensors that
# agree have a variation of information near zero.

for readings in sensors, detrender.transform(sensors):
    flags = SignalDetector(0.95).fit_predict(readings)
    print(pairwise_variation_of_information(flags, missing=sensors.isna()).round(3))
print(confusion_table(flags, missing=sensors.isna()))
