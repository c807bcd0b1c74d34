"""Tables of peaks and events on real signals, by the scripts that come with them."""

import runpy
import sys
from pathlib import Path

import pandas as pd

from .report import make_parser, save_table

_PEAKS = {
    "recall": "share of the vendors' peaks found",
    "precision": "share of the large peaks reported that are the vendors'",
    "in10": "share of the vendors' areas met within 10%",
    "calibration": "worst error of a sugar standard read back",
}
_EVENTS = {
    "on": "methane: share of minutes flagged during releases",
    "off": "methane: share of minutes flagged between releases",
    "found": "methane: share of the releases found",
    "recall": "calcium: share of the bursts found",
    "precision": "calcium: share of the events that are bursts",
}


def script_in(folder: Path) -> dict:
    sys.path.insert(0, str(folder))
    return runpy.run_path(str(folder / "score.py"))


def main() -> None:
    parser = make_parser(__doc__)
    for name in "peaks", "events", "facts":
        parser.add_argument(name, type=Path, help="folder of data and its score.py")
    args = parser.parse_args()
    peaks, events, facts = map(script_in, (args.peaks, args.events, args.facts))
    ours = peaks["score"](args.peaks)[0]
    peer = peaks["score"](args.peaks, peaks["arpls_and_scipy"])[0]
    rows = [[text, f"{ours[k]:.3f}", f"{peer[k]:.3f}"] for k, text in _PEAKS.items()]
    ours = events["score"](args.events)
    rows += [[text, f"{ours[key]:.3f}", ""] for key, text in _EVENTS.items()]
    _, share, in_flats = facts["recipe"](args.facts)
    rows += [["many techniques: share of the labelled peaks found", f"{share:.3f}", ""]]
    rows += [["many techniques: events in stretches labelled flat", in_flats, ""]]
    columns = ["figure", "sklearn_qtf", "arpls and find_peaks"]
    save_table(pd.DataFrame(rows, columns=columns), args.out, "events")


if __name__ == "__main__":
    main()
