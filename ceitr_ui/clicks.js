// Keeps clicks in step with edits. The sanitiser would drop a script that held a less-than sign.
if (!window.ceitrClicks) {
  window.ceitrClicks = true;
  const isButton = (event) => event.target.closest(".stButton button");
  const editing = () => document.activeElement.closest(":is(.stNumberInput, .stTextInput) input");
  const swallow = (event) => { event.preventDefault(); event.stopPropagation(); };
  let lastWasButton = false;

  // An edit is sent with the click, and not before it, or the page could move the button from under the pointer.
  addEventListener("mousedown", (event) => {
    if (isButton(event) && editing()) event.preventDefault();
  }, true);

  addEventListener("click", (event) => {
    if (!event.isTrusted) return;
    // The second half of a double click would land on whatever has taken the button's place.
    if (event.detail > 1 && lastWasButton) return swallow(event);
    lastWasButton = Boolean(isButton(event));
    const box = lastWasButton && editing();
    if (!box) return;
    if (box.validity.rangeOverflow || box.validity.rangeUnderflow) swallow(event);
    box.blur();
  }, true);

  // Another page is sent none of this one's boxes, so a link waits until the server has acted on the last edit.
  const receipt = () => document.querySelector("[data-receipt]")?.dataset.receipt;
  let typed = null, sent = null;
  const send = () => {
    if (!typed) return;
    const isTaken = typed.value && !typed.validity.rangeOverflow && !typed.validity.rangeUnderflow;
    const value = typed.type === "number" ? Number(typed.value) : typed.value;
    sent = { at: receipt(), when: Date.now(), value, box: isTaken && typed.closest("[class*='st-key-']") };
    typed = null;
  };
  // A receipt may be for the edit before, so it gives each box's value. None comes for one that is refused or the same.
  const isAwaited = () => {
    const isOwn = ([key]) => sent.box?.classList?.contains("st-key-" + key.trim().replace(/[^\w-]/g, "-"));
    const held = Object.entries(JSON.parse(receipt() ?? "{}")).find(isOwn), waited = Date.now() - sent.when;
    return held && held[1] !== sent.value ? 5000 > waited : sent.at === receipt() && 1500 > waited;
  };
  addEventListener("input", () => { typed = editing(); }, true);
  addEventListener("focusout", send, true);
  addEventListener("keydown", (event) => { if (event.key === "Enter") send(); }, true);
  addEventListener("click", (event) => {
    const link = event.isTrusted && event.target.closest("a[data-testid*='Nav']");
    if (!link) return;
    editing()?.blur();
    if (!sent || !isAwaited()) return;
    swallow(event);
    const follow = () => isAwaited() ? setTimeout(follow, 30) : link.click();
    follow();
  }, true);

  // Starts each download that the page has made (downloads.py), a figure's once that has been drawn.
  const delivered = new Set();
  const deliver = (button) => {
    const panel = button.dataset.format && button.closest("[class*='st-key-result']");
    const plot = panel && panel.querySelector(".js-plotly-plot");
    if (!panel || (plot && plot.layout && !plot.closest("[data-stale=true]"))) button.click();
    else if (button.isConnected) setTimeout(deliver, 100, button);
  };
  new MutationObserver(() => {
    for (const button of document.querySelectorAll("[class*='st-key-deliver-'] button")) {
      const place = button.closest("[class*='st-key-deliver-']").className.match(/deliver-\w+/)[0];
      if (!delivered.has(place)) setTimeout(deliver, button.dataset.format ? 300 : 0, button);
      delivered.add(place);
    }
  }).observe(document.body, { childList: true, subtree: true, attributeFilter: ["class"] });
}
