import type { Snapshot } from './feed.js';
import type { FoundLayout } from './files.js';
import { markup, type Markup } from './html.js';
import { layoutPicture } from './layout-picture.js';
import { devices, health, metadata, repairs, standby, summary, users } from './panels.js';
import { note } from './widgets.js';

function panels({ sample, unsettled }: Snapshot): Markup {
  return markup`${!sample.running && markup`<p class="alert">No metadata server answers; "motley doctor" says why.</p>`}
    ${summary(sample)} ${health(sample)} ${devices(sample)}
    <div class="columns">${metadata(sample)} ${users(sample)} ${standby(sample)} ${repairs(sample, unsettled)}</div>`;
}

/** The script fetches the page again, and replaces the parts marked `data-live`. The form is not one of them. */
export function page(name: string, snapshot: Snapshot, typed: string, found: FoundLayout | undefined): Markup {
  const { time, dataServers } = snapshot.sample;
  const picture = found ? layoutPicture(found, dataServers) : note('Type the path of a file or a directory.');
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
      <input id="path" name="path" value="${typed}" placeholder="/results/run.dat" spellcheck="false">
      <button>Show</button>
    </form>
    <div id="picture" data-live>${picture}</div>
  </section>
</main>
</body>
</html>
`;
}
