"""What the replication scripts share: their command line, and the table of published figures beside ours."""

import argparse
from pathlib import Path

import pandas as pd


def comparison(rows):
    """From rows of (what, published, ours, tolerance). The tolerance is how well the source can be read."""
    table = pd.DataFrame(rows, columns=["what", "published", "ours", "tolerance"]).set_index("what")
    return table.assign(agrees=(table["ours"] - table["published"]).abs() <= table["tolerance"])


def save(responses, out, name):
    """The data behind a figure of several responses, in percent."""
    frames = {label: response.to_frame("percent") for label, response in responses.items()}
    pd.concat(frames, names=["case"]).to_csv(out / f"{name}.csv")


def run(replicate, description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for figures and tables")
    out = parser.parse_args().out
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {out}: {error.strerror}")
    table = replicate(out)
    table.to_csv(out / "comparison.csv")
    print(table.to_string(float_format="{:.3f}".format))
    print(f"\n{table['agrees'].sum()} of {len(table)} agree. Figures and tables are in {out}.")
