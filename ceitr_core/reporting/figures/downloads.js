// Saves a figure as SVG or PNG, on white, under its title. A button names the format; its parent holds the words.
if (!window.ceitrDownloads) {
  window.ceitrDownloads = true;
  document.addEventListener("click", (event) => {
    const button = event.target.closest(".figure-downloads button");
    if (!button) return;
    const { title, subtitle, name } = button.parentElement.dataset;
    const plot = button.closest("section, [class*='st-key-result']").querySelector(".js-plotly-plot");
    const { template, ...layout } = structuredClone(plot.layout);
    const room = 60 + 18 * subtitle.split("\u003cbr>").length;
    const size = { width: Math.max(plot.clientWidth, 800), height: layout.height + room };
    Object.assign(layout, size, {
      title: { text: title, subtitle: { text: subtitle }, x: 0.01, y: 1, yref: "container", yanchor: "top", pad: { t: 22 } },
      margin: { ...layout.margin, t: layout.margin.t + room },
      font: { ...layout.font, color: "#1c2128" },
      paper_bgcolor: "white",
      plot_bgcolor: "white",
    });
    if (layout.legend && layout.legend.yref === "container") layout.legend.y = 1 - room / size.height;
    const format = button.dataset.format;
    window.Plotly.downloadImage({ data: plot.data, layout }, { ...size, format, filename: name, scale: format === "png" ? 2 : 1 });
  });
}
