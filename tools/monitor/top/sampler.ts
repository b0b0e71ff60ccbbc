import { tryWithin } from '../../../base/timing.js';
import { shares } from '../../../policy/anu/map.js';
import { clusterCalls, pingCalls } from '../../../wire/calls/cluster.js';
import { dataCalls } from '../../../wire/calls/data.js';
import type { ClusterLink } from '../../../wire/cluster-link.js';
import type { DeviceStats, MemberStats } from '../../../wire/model/reports.js';
import type { DataServer, Member, View } from '../../../wire/model/view.js';
import { byId, presentDataServers } from '../../../wire/model/view.js';
import { toolLink } from '../../../wire/open-link.js';
import type { Peer } from '../../../wire/peer.js';
import { fetchHealth } from '../health/fetch.js';
import { listUnsettledFiles, serverState, tryFetchView } from '../query.js';
import { deviceLoad, memberLoad, type Totals } from './rates.js';
import type { DeviceSample, MemberSample, Sample } from './sample.js';

/** This must be longer than the link waits for the servers that it knows before it tries those in cluster.json. */
const VIEW_TIMEOUT_MS = 1500;
const REPLY_TIMEOUT_MS = 1000;

async function totalsOf<Stats>(peer: Peer, stats: Promise<Stats>): Promise<Totals<Stats> | undefined> {
  const answers = await tryWithin(REPLY_TIMEOUT_MS, Promise.all([peer.call(pingCalls, 'ping', null), stats]));
  return answers && { pid: answers[0].pid, atMs: performance.now(), stats: answers[1] };
}

/** Fetches every server's running totals, and turns them into rates since the previous sample. */
export class Sampler {
  private readonly memberTotals = new Map<string, Totals<MemberStats> | undefined>();
  private readonly deviceTotals = new Map<string, Totals<DeviceStats> | undefined>();
  private view: View | undefined;

  private constructor(private readonly link: ClusterLink) {}

  /** The cluster need not be running. */
  static async open(dir: string): Promise<Sampler> {
    return new Sampler(await toolLink(dir));
  }

  /** Takes at most 3 s, whatever state the servers are in. Throws only if they refuse our credentials. */
  async sample(): Promise<Sample> {
    const fresh = await tryFetchView(VIEW_TIMEOUT_MS, this.link);
    // If no metadata server answers, the last view still says where the data servers are.
    this.view = fresh ?? this.view;
    const { view } = this;
    const map = view?.placement.map ?? { partitions: [] };
    // A server that owns no part of the interval, such as one in standby, has no entry here.
    const shareOf = shares(map);
    const devices = view ? presentDataServers(view) : [];
    const [metadataServers, dataServers, fromDelegate, health] = await Promise.all([
      Promise.all(view?.members.map((member) => this.sampleMember(member, shareOf.get(member.id) ?? 0)) ?? []),
      Promise.all(devices.map((server) => this.sampleDevice(server))),
      this.sampleDelegate(),
      fetchHealth(this.link, fresh, false),
    ]);
    return {
      time: new Date().toISOString(),
      running: fresh !== undefined,
      emulated: [...metadataServers, ...dataServers].some(({ emulated }) => emulated),
      metadataServers: metadataServers.sort(byId),
      dataServers: dataServers.sort(byId),
      map,
      ...fromDelegate,
      health,
    };
  }

  close(): void {
    this.link.close();
  }

  private async sampleMember(member: Member, share: number): Promise<MemberSample> {
    const { id, duty, emulated, alive } = member;
    const peer = this.link.members.get(member);
    const totals = alive ? await totalsOf(peer, peer.call(clusterCalls, 'stats', null)) : undefined;
    const load = memberLoad(this.memberTotals.get(id), totals);
    this.memberTotals.set(id, totals);
    const state = serverState({ duty, answers: totals !== undefined });
    return { id, state, duty, emulated, delegate: this.view?.delegate === id, share, load };
  }

  private async sampleDevice({ id, class: kind, duty, emulated, slowdown, costs }: DataServer): Promise<DeviceSample> {
    const peer = this.link.dataPeer(id);
    const [totals, space = null] = await Promise.all([
      totalsOf(peer, peer.call(dataCalls, 'stats', null)),
      tryWithin(REPLY_TIMEOUT_MS, peer.call(dataCalls, 'space', null)),
    ]);
    const load = deviceLoad(this.deviceTotals.get(id), totals);
    this.deviceTotals.set(id, totals);
    const probed = costs && {
      readBytesPerSecond: costs.read.sequential.bytesPerSecond,
      writeBytesPerSecond: costs.write.sequential.bytesPerSecond,
    };
    return { id, class: kind, state: totals ? 'up' : 'down', duty, emulated, slowdown, probed, space, load };
  }

  private async sampleDelegate(): Promise<Pick<Sample, 'fairness' | 'governor' | 'unsettled'>> {
    const { view } = this;
    const delegate = view?.members.find(({ id, alive }) => alive && id === view.delegate);
    if (!view || !delegate) return { fairness: null, governor: null, unsettled: null };
    const peer = this.link.members.get(delegate);
    const [fairness = null, governor, unsettled = null] = await Promise.all([
      tryWithin(REPLY_TIMEOUT_MS, peer.call(clusterCalls, 'fairness', null)),
      tryWithin(REPLY_TIMEOUT_MS, peer.call(clusterCalls, 'governor', null)),
      tryWithin(REPLY_TIMEOUT_MS, listUnsettledFiles(peer)),
    ]);
    const { tuning: tuningOn, power: powerOn } = view.settings;
    return { fairness, governor: governor ? { ...governor, tuningOn, powerOn } : null, unsettled };
  }
}
