import re

import numpy as np
import pandas as pd

from diffrefr.report.pages.html import page


def test_a_table_has_headings_in_words_and_plain_cells():
    frame = pd.DataFrame(
        {
            "method": ["<b>", "grm"],
            "mean_depth_m": [12.345, np.nan],
            "forward_products": [93.0, 11200.0],
            "rms_ms": [0.5, 123.45],
            "accepted": [True, False],
        }
    )
    values = {"title": "a.csv", "kind": "stack", "warnings": (), "remark": "", "frame": frame}
    text = page("table.html", {}, **values).decode()
    rows = [re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row) for row in text.split("<tr>")[1:]]
    assert rows == [
        ["Method", "Mean depth (m)", "Forward products", "RMS residual (ms)", "Accepted"],
        ["&lt;b&gt;", "12.3", "93", "0.5", "yes"],
        ["grm", "", "11,200", "123.5", "no"],
    ]
    assert "<h1>a.csv: stack</h1>" in text
