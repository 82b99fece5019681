/** Usage: plain.ts WORKLOAD INPUT_DIR. Each workload as a single-thread loop that stores nothing. */
import { closeSync, mkdirSync, openSync, readdirSync, readFileSync, readSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

type Counts = Map<string, number>;
const [workload = '', dir = ''] = process.argv.slice(2);
const files = readdirSync(dir)
  .filter((name) => name.startsWith('batch-'))
  .sort();

/** The input is ASCII, so a chunk may end anywhere. */
function eachLine(name: string, visit: (line: string) => void): void {
  const file = openSync(join(dir, name), 'r');
  const chunk = Buffer.allocUnsafe(32 * 1024);
  let rest = '';
  for (let size; (size = readSync(file, chunk)) > 0;) {
    const lines = (rest + chunk.toString('utf8', 0, size)).split('\n');
    rest = lines.pop()!;
    for (const line of lines) visit(line);
  }
  closeSync(file);
}

function wordCounts(name: string): Counts {
  const counts: Counts = new Map();
  eachLine(name, (line) => {
    for (const word of line.split(' ')) counts.set(word, (counts.get(word) ?? 0) + 1);
  });
  return counts;
}

function lastWindow(length: number, count: (name: string) => Counts, show: (totals: Counts) => unknown): unknown {
  const totals: Counts = new Map();
  const panes: Counts[] = [];
  let shown;
  for (const name of files) {
    panes.push(count(name));
    for (const [key, n] of panes.at(-1)!) totals.set(key, (totals.get(key) ?? 0) + n);
    for (const [key, n] of panes.length > length ? panes.shift()! : []) {
      if (totals.get(key) === n) totals.delete(key);
      else totals.set(key, totals.get(key)! - n);
    }
    shown = show(totals);
  }
  return shown;
}

const byKey = (a: [string, number], b: [string, number]) => (a[0] < b[0] ? -1 : 1);

const workloads: Record<string, () => unknown> = {
  grep() {
    let count = 0;
    for (const name of files) eachLine(name, (line) => (count += Number(line.includes('needle'))));
    return count;
  },
  wordcount() {
    for (const [batch, name] of files.entries()) {
      mkdirSync(`counts-${batch}`);
      writeFileSync(
        `counts-${batch}/part-00000`,
        Array.from(wordCounts(name), ([word, n]) => `(${word},${n})\n`).join(''),
      );
    }
    return null;
  },
  topk: () =>
    lastWindow(30, wordCounts, (totals) => [...totals].sort((a, b) => b[1] - a[1] || byKey(a, b)).slice(0, 10)),
  ads() {
    const table = readFileSync(join(dir, '_campaigns.csv'), 'utf8').trim().split('\n');
    const campaigns = new Map(table.map((line) => line.split(',') as [string, string]));
    const views = (name: string) => {
      const counts: Counts = new Map();
      eachLine(name, (line) => {
        const event = JSON.parse(line);
        const campaign = event.event_type === 'view' && campaigns.get(event.ad_id);
        if (campaign) counts.set(campaign, (counts.get(campaign) ?? 0) + 1);
      });
      return counts;
    };
    return lastWindow(10, views, (totals) => [...totals].sort(byKey));
  },
  state() {
    const sums: Counts = new Map();
    let total = 0;
    const add = (line: string) => {
      const comma = line.indexOf(',');
      const key = line.slice(0, comma);
      const sum = (sums.get(key) ?? 0) + Number(line.slice(comma + 1));
      sums.set(key, sum);
      total += sum;
    };
    for (const name of files) eachLine(name, add);
    return total;
  },
};

const started = performance.now();
const result = workloads[workload]!();
const elapsedMs = performance.now() - started;
console.log(JSON.stringify({ result, elapsedMs, peakRssBytes: process.resourceUsage().maxRSS * 1024 }));
