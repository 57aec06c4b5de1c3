"""Plot the table of peers in benchmarks.md, so that its figures stand only there."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

text = Path("benchmarks.md").read_text(encoding="utf-8")
table = text.partition("## Against peers")[2].partition("\n## ")[0]
figure, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
for name, psnr, seconds in re.findall(r"^\| (.+?) \| ([\d.]+) \| ([\d.]+) \|$", table, re.M):
    point = float(seconds), float(psnr)
    ax.plot(*point, "o", color="C0" if name.startswith("sktframe") else "C7")
    ax.annotate(name.replace("`", ""), point, xytext=(6, -3), textcoords="offset points", size=9)
ax.set(xscale="log", xlabel="Seconds for 512x512, two threads", ylabel="PSNR on Set12 (dB)")
ax.margins(x=0.15, y=0.08)
ax.grid(alpha=0.3)
