// One series: its values, what lies behind them, and its forecast.

const AHEAD = "#8e5bb5";

function drawForecast(chart, s, times) {
  const steps = times.map((time, k) => ({ time, at: s * times.length + k }));
  const along = (name) => steps.map(({ time, at }) => [chart.x(time), chart.y(fit.forecast[name][at])]);
  chart.band(along("upper"), along("lower"), AHEAD, 0.22);
  chart.line(along("median"), AHEAD, 2);
  return steps;
}

// Dragging across the chart calls `zoom` with two times.
function zoomable(chart, zoom) {
  const pixel = (event) => new DOMPoint(event.clientX, 0).matrixTransform(chart.root.getScreenCTM().inverse()).x;
  const cover = chart.marks.appendChild(svg("path", { style: `fill:${INK};opacity:.12` }));
  let start;
  chart.root.addEventListener("pointerdown", (event) => (start = event.pointerType === "mouse" ? pixel(event) : undefined));
  chart.root.addEventListener("pointermove", (event) => {
    if (!event.buttons) start = undefined;
    cover.setAttribute("d", start ? `M${start} ${chart.top}H${pixel(event)}V${chart.bottom}H${start}Z` : "");
  });
  chart.root.addEventListener("pointerup", (event) => {
    if (Math.abs(pixel(event) - start) > 8) zoom(extent([start, pixel(event)].map(chart.x.invert)));
  });
}

// Returns the legend's entries.
function drawSeries(figure, s, { height, span, zoom }) {
  const { smooth, forecast } = fit, points = pointsOf(s), home = fit.series.community[s];
  const ahead = forecast?.time[home] ?? [], future = (name) => ahead.map((_, k) => forecast[name][s * ahead.length + k]);
  const isWild = (point) => smooth.discounted?.[point] > 0, wild = points.filter(isWild);
  const [low, high] = extent(points.filter((point) => !isWild(point)).map(valueOf), true), room = Math.max((high / low) ** 0.3, 1.1);
  const estimates = [...future("lower"), ...future("upper"), ...points.map((point) => smooth.level_median?.[point])];
  const y = logAxis([low, high, ...estimates.map((x) => Math.max(low / room, Math.min(high * room, x)))], fit.scale);
  const zeros = points.some((point) => !fit.series.raw[point] && !isWild(point)), bottom = y.low;
  if (zeros || wild.length) Object.assign(y, { low: y.low / (y.high / y.low) ** (20 / height), ticks: (_, ...rest) => logTicks(bottom, ...rest) });
  const [first, last] = extent([...points.map(timeOf), ...ahead]), margin = (last - first) / 100 || fit.lag;
  const x = timeAxis(...(span ?? [first - margin, last + margin]));
  const chart = new Chart(figure, { x, y, height, top: 20, label: `${seriesName(s)} against time` });
  const along = (values) => points.map((point) => [chart.x(timeOf(point)), chart.y(values[point])]);
  const place = (point) => [chart.x(timeOf(point)), Math.max(chart.top + 5, Math.min(chart.y(valueOf(point)), chart.bottom - 6))];
  if (zeros) chart.text(chart.left - 5, chart.bottom - 2, "0", "end");

  if (smooth.median) {
    chart.band(along(smooth.upper), along(smooth.lower), BAND);
    chart.line(along(smooth.median), BLUE);
  } else chart.line(points.map(place), "#9aa4ae", 0.8);
  if (smooth.level_median) {
    chart.band(along(smooth.level_upper), along(smooth.level_lower), GREEN, 0.16);
    chart.line(along(smooth.level_median), GREEN, 2.2, "stroke-dasharray:7 3");
  }
  const steps = drawForecast(chart, s, ahead);
  chart.dots(points.filter((point) => !isWild(point)).map(place), INK, points.length > 150 && !span ? 3 : 4.5);
  chart.crosses(wild.map(place), RED, 9);
  const marks = chart.annotate([home], true);

  const level = smooth.level_median && { median: smooth.level_median, lower: smooth.level_lower, upper: smooth.level_upper };
  chart.interact((across) => {
    const time = chart.x.invert(across), point = nearestPoint(s, time), step = least(steps, (own) => Math.abs(own.time - time));
    if (step && Math.abs(step.time - time) < Math.abs(timeOf(point) - time)) {
      const lines = [seriesName(s), `forecast for ${fit.origin ? "" : "time "}${timeName(Number(step.time.toPrecision(7)))}: ${estimate(forecast, step.at)}`];
      return { ring: [chart.x(step.time), Math.min(chart.y(forecast.median[step.at]), chart.bottom)], lines };
    }
    const fitted = [smooth.median && `smoothed: ${estimate(smooth, point)}`, level && `level: ${estimate(level, point)}`];
    return { ring: place(point), lines: [seriesName(s), ...describe(s, point), ...fitted] };
  });
  zoomable(chart, zoom);
  return [
    [`color:${INK}`, "observed", "•"],
    smooth.median && [`background:${BAND}`, `smoothed abundance, ${fit.percent} band`],
    level && [`border-bottom:2px dashed ${GREEN}`, smooth.discounted ? "level (the mean at that time)" : "fitted mean"],
    steps.length && [`background:${AHEAD};opacity:.4`, "forecast of observed values"],
    wild.length && [`color:${RED}`, "discounted (at the edge if beyond it)", "✕"],
    ...marks,
  ];
}
