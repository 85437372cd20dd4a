"""Is it worth estimating the atmosphere and the ionosphere? Draws satellite_ring.png."""

import numpy as np
import truecov as tc
from matplotlib.figure import Figure

case, axes = tc.applications.satellite_ring(), ("along", "radial", "cross")
filters = {"estimates the environment": case.truth, "ignores the environment": case.assumed}
figure = Figure((10, 3.4), layout="constrained")

for (title, assumed), ax in zip(filters.items(), figure.subplots(1, 2, sharey=True), strict=True):
    result = tc.analyze(assumed, case.truth, outputs=case.outputs, smooth=False, keep="diagonal")
    hours, stage = result.times / 3600, result.filtered
    # In centimetres, by step, satellite and axis.
    true, formal = (
        100 * part.reshape(len(hours), -1, 3) for part in (stage.rms, stage.formal_sigma)
    )
    print(f"The filter that {title}, over all satellites from hour 12 on, in cm:")
    for i, (axis, style) in enumerate(zip(axes, ("-", "--", ":"), strict=True)):
        claimed, real = (np.mean(part[hours >= 12, :, i] ** 2) ** 0.5 for part in (formal, true))
        worst = true[hours >= 12, :, i].max()
        print(f"  {axis:6}  formal {claimed:.2f}  true {real:.2f}  at worst {worst:.2f}")
        ax.semilogy(hours, true[:, 0, i], style, linewidth=1, label=axis)
    ax.set(title=f"The filter that {title}", xlabel="hours", ylim=(0.05, 100))

figure.axes[0].set_ylabel("true RMS error of satellite 0 [cm]")
figure.axes[0].legend(ncols=3)
figure.savefig("satellite_ring.png")
