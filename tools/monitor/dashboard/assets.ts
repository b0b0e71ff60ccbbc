// The page's style sheet and script. They are strings, so that the package needs no files besides the compiler's
// output.

const STYLE = `
:root { color-scheme: light dark; --page: #f3f5f8; --card: #fff; --ink: #1b2330; --dim: #5f6b7c; --line: #e2e6ec;
  --bar: #3b74c9; --good: #17753f; --warn: #9a5b00; --bad: #c02b2b }
@media (prefers-color-scheme: dark) {
  :root { --page: #12161d; --card: #1b212b; --ink: #e4e8ee; --dim: #97a2b2; --line: #2d3542;
    --bar: #5b93e6; --good: #58c488; --warn: #e5a94a; --bad: #f07d7d }
}
* { box-sizing: border-box }
body { font: 14px/1.45 system-ui, sans-serif; max-width: 1280px; margin: 0 auto; padding: 14px 20px;
  color: var(--ink); background: var(--page); font-variant-numeric: tabular-nums }
header { display: flex; justify-content: space-between; align-items: baseline; margin-bottom: 10px }
h1 { font-size: 21px; margin: 0 }
h2 { font-size: 15px; margin: 0 0 8px }
h3 { font-size: 14px; margin: 10px 0 0 }
small, time, th, .note, .axis { color: var(--dim); font-weight: 400 }
a { color: var(--bar) }
section, #summary > div { background: var(--card); border: 1px solid var(--line); border-radius: 8px; padding: 12px 16px; min-width: 0 }
#panels, .columns, #summary { display: grid; gap: 12px }
#panels { margin-bottom: 12px; grid-template-columns: minmax(0, 1fr) }
#summary { grid-template-columns: repeat(auto-fit, minmax(170px, 1fr)) }
#summary > div > span { color: var(--dim) }
#summary b { display: block; font-size: 22px }
@media (min-width: 1000px) { .columns { grid-template-columns: 7fr 5fr } }
.scroll { overflow-x: auto }
table { width: 100%; border-collapse: collapse }
th, td { padding: 4px 12px 4px 0; text-align: left; white-space: nowrap }
th { font-size: 12px }
td { border-top: 1px solid var(--line) }
.number { text-align: right }
.note { font-size: 12px; margin: 6px 0 0 }
.path { white-space: pre-wrap; overflow-wrap: anywhere; unicode-bidi: isolate }
.alert { color: var(--bad); border: 1px solid; border-radius: 8px; padding: 8px 16px; margin: 8px 0; overflow-wrap: anywhere }
.tag { font-size: 11px; font-weight: 500; padding: 1px 7px; margin-right: 4px; border-radius: 9px; color: var(--dim);
  background: color-mix(in srgb, currentColor 13%, transparent) }
.tag.up, .tag.active { color: var(--good) }
.tag.down, .tag.failed { color: var(--bad) }
.tag.emulated, .tag.slow { color: var(--warn) }
.tag.standby, .tag.waking, .tag.leaving { color: var(--bar) }
.states { display: flex; flex-wrap: wrap; gap: 4px 14px; margin: 0 }
.swatch { display: inline-block; width: 10px; height: 10px; border-radius: 3px; margin-right: 7px }
.meter { display: flex; align-items: center; gap: 8px }
.meter div { flex: 1; min-width: 56px; height: 9px; border-radius: 5px; background: var(--line); overflow: hidden }
.meter i { display: block; height: 100%; background: var(--bar) }
.meter.high i { background: #e08a1e }
.meter span { min-width: 2.8em; text-align: right }
.interval, .round { display: flex; border-radius: 6px; overflow: hidden; color: #fff; font-size: 12px; text-align: center }
.interval div { flex: 1; min-width: 0; background: var(--line); border-right: 1px solid var(--card) }
.interval span, .stripe span { display: block; overflow: hidden; white-space: nowrap; padding: 7px 0 }
.axis { display: flex; justify-content: space-between; font-size: 11px }
.round { margin-top: 3px }
.stripe { box-shadow: 1px 0 var(--card); margin-right: 1px }
.stripe b { display: block }
.stripe .copy { padding: 1px 0; margin-top: 1px; font-size: 11px }
form { display: flex; flex-wrap: wrap; gap: 10px; align-items: center }
form h2 { margin: 0 }
input, button { font: inherit; color: inherit; padding: 4px 12px; border: 1px solid var(--line); border-radius: 6px; background: var(--page) }
input { flex: 1 }
`;

const SCRIPT = `
async function refresh() {
  const lost = document.getElementById('lost');
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(15000) });
    if (!response.ok) throw new Error(response.statusText);
    const fresh = new DOMParser().parseFromString(await response.text(), 'text/html');
    for (const part of fresh.querySelectorAll('[data-live]')) {
      const old = document.getElementById(part.id);
      if (!old.isEqualNode(part)) old.replaceWith(part);
    }
    lost.hidden = true;
  } catch {
    // Show that the figures are out of date, and try again in a second.
    lost.hidden = false;
  }
}

(async () => {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, 1000));
    if (!document.hidden) await refresh();
  }
})();
`;

export const ASSETS = new Map([
  ['/style.css', { type: 'text/css', body: STYLE }],
  ['/refresh.js', { type: 'text/javascript', body: SCRIPT }],
]);
