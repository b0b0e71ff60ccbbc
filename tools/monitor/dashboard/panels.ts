// The panels of the dashboard. Each function renders one panel from a sample.

import { INTERVAL } from '../../../policy/anu/map.js';
import { sum } from '../../../policy/numbers.js';
import type { DeviceSpace } from '../../../wire/calls/data.js';
import type { Decision } from '../../../wire/model/reports.js';
import { escapeControls } from '../../cli/output.js';
import { formatRate, formatSize } from '../../cli/units.js';
import { formatCounts } from '../health/format.js';
import type { Load } from '../top/rates.js';
import type { DeviceSample, MemberSample, Sample } from '../top/sample.js';
import { formatLatency, formatPercent, tagsOf, throughputOf, usersOf } from '../top/sample.js';
import type { UnsettledFile } from './files.js';
import { markup, type Content, type Markup } from './html.js';
import { card, colourOf, cssPercent, footnote, grid, meter, serverName, tag } from './widgets.js';

const SHOWN_USERS = 12;
const SHOWN_DECISIONS = 3;
const NO_DELEGATE = footnote('Unknown: the delegate does not answer.');

const anyEmulated = (servers: readonly { emulated: boolean }[]): boolean => servers.some(({ emulated }) => emulated);
const stateOf = (server: MemberSample | DeviceSample): Content => [server.state, ...tagsOf(server)].map(tag);

function loadCells(load: Load | null): Content[] {
  if (!load) return ['-', '-', '-', '-'];
  const { utilisation, requestsPerSecond, queued, latencySeconds } = load;
  const bar = meter(utilisation, formatPercent(utilisation), { warnWhenFull: true });
  return [bar, Math.round(requestsPerSecond), queued, formatLatency(latencySeconds)];
}

export function summaryPanel(sample: Sample): Markup {
  const { read, write, calls } = throughputOf(sample);
  const { dataServers, metadataServers } = sample;
  const servers = [...metadataServers, ...dataServers];
  // Several servers may share one local file system, whose space must be counted only once.
  const volumes = new Map<string, DeviceSpace>();
  for (const { space } of dataServers) if (space) volumes.set(space.volume, space);
  const tile = (label: string, value: string, emulated = false): Markup =>
    markup`<div><span>${label} ${emulated && tag('emulated')}</span><b>${value}</b></div>`;
  return markup`<div id="summary">${[
    tile('Read', formatRate(read), anyEmulated(dataServers)),
    tile('Write', formatRate(write), anyEmulated(dataServers)),
    tile('Metadata', `${Math.round(calls)} calls/s`, anyEmulated(metadataServers)),
    tile('Free space', formatSize(sum([...volumes.values()], ({ freeBytes }) => freeBytes))),
    tile('Servers up', `${servers.filter(({ state }) => state === 'up').length} of ${servers.length}`),
  ]}</div>`;
}

export function healthPanel({ health }: Sample): Markup {
  const problems = health.problems.map(
    ({ what, remedy }) => markup`<p class="alert">${escapeControls(what)}. Remedy: ${escapeControls(remedy)}.</p>`,
  );
  return card({ id: 'health', title: `Health: ${health.state}` }, footnote(formatCounts(health)), problems);
}

export function devicesPanel({ dataServers }: Sample): Markup {
  const rateAndLimit = (now?: number, limit?: number): Content => [
    now === undefined ? '-' : (now / 2 ** 20).toFixed(1),
    markup`<small> / ${limit === undefined ? 'not probed' : Math.round(limit / 2 ** 20)}</small>`,
  ];
  const rows = dataServers.map((server) => {
    const { load, probed, space } = server;
    return [
      serverName(server.id, dataServers),
      server.class.toUpperCase(),
      stateOf(server),
      ...loadCells(load),
      rateAndLimit(load?.readBytesPerSecond, probed?.readBytesPerSecond),
      rateAndLimit(load?.writeBytesPerSecond, probed?.writeBytesPerSecond),
      space
        ? meter(1 - space.freeBytes / space.totalBytes, `${formatSize(space.freeBytes)} free`, { warnWhenFull: true })
        : '-',
    ];
  });
  const loadTitles = ['Load against probed limit', '>Req/s', '>Queue', '>Latency', '>Read MiB/s', '>Write MiB/s'];
  return card(
    { id: 'devices', title: 'Devices', emulated: anyEmulated(dataServers) },
    grid(['Server', 'Class', 'State', ...loadTitles, 'Space'], rows),
    footnote(
      'Load is the fraction of the time that the device is busy, estimated from its probe. The grey rates are those that the probe measured.',
    ),
  );
}

function recentDecisions(list: readonly Decision[]): Content {
  const latest = list.slice(-SHOWN_DECISIONS).reverse();
  return latest.map(({ atMs, action, reason }) =>
    footnote(`${new Date(atMs).toTimeString().slice(0, 8)} ${action}: ${reason}`),
  );
}

export function metadataPanel({ metadataServers, map, governor }: Sample): Markup {
  const width = INTERVAL / map.partitions.length;
  const partitions = map.partitions.map((partition) => {
    if (!partition?.fill) return markup`<div></div>`;
    const { server, fill } = partition;
    const style = `width:${cssPercent(fill / width)};background:${colourOf(server, metadataServers)}`;
    return markup`<div><span style="${style}" title="${server}">${server}</span></div>`;
  });
  const rows = metadataServers.map((server) => [
    serverName(server.id, metadataServers),
    stateOf(server),
    formatPercent(server.share),
    ...loadCells(server.load),
  ]);
  return card(
    { id: 'metadata', title: 'Metadata servers on the ANU interval', emulated: anyEmulated(metadataServers) },
    markup`<div class="interval">${partitions}</div><div class="axis"><span>0</span><span>½</span><span>1</span></div>`,
    grid(['Server', 'State', '>Share', 'Load', '>Calls/s', '>Queue', '>Latency'], rows),
    governor && footnote(governor.tuningOn ? `Tuning: ${governor.tuning.reason || 'on'}` : 'Tuning is off.'),
    governor && recentDecisions(governor.tuning.decisions),
  );
}

export function usersPanel(sample: Sample): Markup {
  const { fairness, dataServers } = sample;
  const all = usersOf(sample);
  const rows = all
    .slice(0, SHOWN_USERS)
    .map((user) => [
      `uid ${user.uid}`,
      meter(user.share, formatPercent(user.share)),
      formatRate(user.bytesPerSecond),
      fairness?.enabled ? formatRate(user.allottedBytesPerSecond) : '-',
      formatPercent(user.ssdShare),
    ]);
  const body = fairness && [
    rows.length > 0
      ? grid(['User', 'Share', '>Gets', '>Allotted', '>On SSD'], rows)
      : footnote('No user is reading or writing.'),
    all.length > rows.length && footnote(`And ${all.length - rows.length} more.`),
    footnote(fairness.enabled ? 'Rates are means over the last few seconds.' : 'Fair sharing is off.'),
  ];
  return card({ id: 'users', title: "Users' shares", emulated: anyEmulated(dataServers) }, body ?? NO_DELEGATE);
}

export function standbyPanel({ governor, metadataServers }: Sample): Markup {
  if (!governor) return card({ id: 'standby', title: 'Standby' }, NO_DELEGATE);
  const { powerOn, power } = governor;
  const saved = powerOn && power.allOnJoules > 0 && formatPercent(1 - power.joules / power.allOnJoules);
  return card(
    { id: 'standby', title: 'Standby', emulated: powerOn && anyEmulated(metadataServers) },
    markup`<p class="states">${power.servers.map(({ id, state }) => markup`<span>${id} ${tag(state)}</span>`)}</p>`,
    footnote(powerOn ? power.reason : 'Power management is off: no server is sent to standby.'),
    saved && footnote(`Energy saved against all servers on: ${saved} (modelled, not metered).`),
    recentDecisions(power.decisions),
  );
}

export function repairsPanel({ unsettled }: Sample, files: readonly UnsettledFile[]): Markup {
  const rows = files.map(({ path, sizeBytes, staleOn, copiedBytes }) => [
    markup`<a class="path" href="/?path=${encodeURIComponent(path)}">${escapeControls(path)}</a>`,
    formatSize(sizeBytes),
    [
      staleOn.length > 0 && `stale copy on ${staleOn.join(', ')}`,
      copiedBytes !== null && meter(copiedBytes / sizeBytes, `${formatSize(copiedBytes)} copied`),
    ],
  ]);
  const body = unsettled && [
    unsettled.length === 0 && footnote('No file is being healed, repaired or migrated.'),
    rows.length > 0 && grid(['File', '>Size', 'State'], rows),
    unsettled.length > rows.length && footnote(`Files not listed: ${unsettled.length - rows.length}.`),
  ];
  return card({ id: 'repairs', title: 'Repairs and migrations' }, body ?? NO_DELEGATE);
}
