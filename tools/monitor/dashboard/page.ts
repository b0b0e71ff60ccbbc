import type { Snapshot } from './feed.js';
import type { FoundLayout } from './files.js';
import { markup, type Markup } from './html.js';
import { layoutPicture } from './layout-picture.js';
import {
  devicesPanel,
  healthPanel,
  metadataPanel,
  repairsPanel,
  standbyPanel,
  summaryPanel,
  usersPanel,
} from './panels.js';
import { footnote } from './widgets.js';

function panels({ sample, unsettled }: Snapshot): Markup {
  return markup`${!sample.running && markup`<p class="alert">No metadata server answers; "motley doctor" says why.</p>`}
    ${summaryPanel(sample)} ${healthPanel(sample)} ${devicesPanel(sample)}
    <div class="columns">${metadataPanel(sample)} ${usersPanel(sample)} ${standbyPanel(sample)} ${repairsPanel(sample, unsettled)}</div>`;
}

/**
 * Renders the whole page. The script in assets.ts fetches it again every second, and replaces the elements that are
 * marked `data-live`. The form is not marked, so that a refresh does not erase what the user is typing.
 */
export function renderPage(
  name: string,
  snapshot: Snapshot,
  typedPath: string,
  found: FoundLayout | undefined,
): Markup {
  const { time, dataServers } = snapshot.sample;
  const picture = found ? layoutPicture(found, dataServers) : footnote('Type the path of a file or a directory.');
  return markup`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${name} · motleyfs</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="/style.css">
<script src="/refresh.js" defer></script>
</head>
<body>
<header>
  <h1>motleyfs <small>${name}</small></h1>
  <time id="time" data-live>${new Date(time).toTimeString().slice(0, 8)}</time>
</header>
<p id="lost" class="alert" hidden>The dashboard does not answer, so these figures are old.</p>
<main>
  <div id="panels" data-live>${panels(snapshot)}</div>
  <section id="layout">
    <form action="/">
      <h2><label for="path">Layout of a file</label></h2>
      <input id="path" name="path" value="${typedPath}" placeholder="/results/run.dat" spellcheck="false">
      <button>Show</button>
    </form>
    <div id="picture" data-live>${picture}</div>
  </section>
</main>
</body>
</html>
`;
}
