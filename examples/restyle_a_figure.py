"""Draw outage against power from stored results, and restyle the figure for a paper."""

from ehrelay.evaluation import evaluate, load_results, plot_outage

sweep = {"terminal_power_dbm": [10, 15, 20, 25, 30], "relays": [2, 4]}
evaluate(["best-relay,split=0.5,power=0.1"], "swipt", episodes=500, sweep=sweep, out="results/outage", report=False)

# Later, and as often as you like: another threshold or terminal plays nothing again.
results = load_results("results/outage")
figure = plot_outage(results, threshold_mbps=0.5, terminal="S2")

(axes,) = figure.axes
figure.suptitle("")  # a paper has a caption instead
axes.set(xlabel="$P_1 = P_2$ (dBm)", ylabel=r"$P_\mathrm{out}$ at $S_2$")
for text, label in zip(figure.legends[0].get_texts(), ["$L = 2$", "$L = 4$"], strict=False):
    text.set_text(label)
figure.set_size_inches(3.5, 2.4)
figure.savefig("outage.pdf")
print(results.outage(0.5, "S2"))
