/**
 * The one price table. The figures are from a third party's copy of AWS's Pricing API, dated 2026-11-09, except:
 *
 * - FIFO queues: AWS's announcement of 2016, and a third-party guide of June 2026.
 * - CloudWatch metrics: a secondary source.
 * - Alarms: https://c3x.dev/resources/aws/aws_cloudwatch_metric_alarm, undated.
 * - The dashboard: https://www.factualminds.com/blog/amazon-cloudwatch-pricing-metrics-logs-alarms-dashboards/,
 *   2026-06-13.
 * - DynamoDB storage: an undated copy of https://aws.amazon.com/dynamodb/pricing/.
 * - S3 events: the price of custom events, to be safe. Some guides list them as free.
 */
import { MEMORY_SIZES } from '../aws/defaults.ts';

const PRICE_BASIS = 'us-east-1, arm64, no free tier, prices of 2026-11-09';
export const MONTH_MS = 730 * 3_600_000;

const GB = 1024 ** 3;
const GB_SECOND = 0.0000133334;

const perMillion = (service: string, label: string, unit: string, dollars: number) =>
  ({ service, label, unit, price: dollars / 1e6 }) as const;
const functionTime = (name: keyof typeof MEMORY_SIZES, size: number = MEMORY_SIZES[name]) => ({
  service: 'Lambda',
  label: `${name} function, ${size} MB`,
  unit: 'ms',
  price: (GB_SECOND * size) / 1024 / 1000,
});
const queueRequests = (label: string) => perMillion('SQS', label, 'requests', 0.4);

/** US dollars for one `unit`. */
const PRICES = {
  computeMs: functionTime('compute'),
  schedulerMs: functionTime('scheduler'),
  clockMs: functionTime('clock'),
  receiverMs: functionTime('receiver'),
  invocations: perMillion('Lambda', 'invocations', 'requests', 0.2),
  objectWrites: perMillion('S3', 'PUT, COPY and LIST', 'requests', 5),
  objectReads: perMillion('S3', 'GET and HEAD', 'requests', 0.4),
  objectBytes: { service: 'S3', label: "state and a month's output, stored", unit: 'bytes', price: 0.023 / GB },
  writeUnits: perMillion('DynamoDB', 'writes and deletes', 'units', 0.625),
  readUnits: perMillion('DynamoDB', 'reads', 'units', 0.125),
  sinkWriteUnits: perMillion('DynamoDB', "sinks' writes and deletes", 'units', 0.625),
  itemBytes: { service: 'DynamoDB', label: 'items, stored', unit: 'bytes', price: 0.25 / GB },
  queueSends: queueRequests("producers' sends"),
  queueReceives: queueRequests('receives and length checks'),
  queueDeletes: queueRequests('deletes'),
  sinkSends: queueRequests("sinks' sends"),
  sinkFifoSends: perMillion('SQS', "sinks' sends to FIFO queues", 'requests', 0.5),
  tickRequests: queueRequests('ticks, and polling for them'),
  logBytes: { service: 'CloudWatch', label: 'logs', unit: 'bytes', price: 0.5 / GB },
  metrics: { service: 'CloudWatch', label: 'metrics', unit: 'metrics', price: 0.3 },
  alarmMetrics: { service: 'CloudWatch', label: 'alarms', unit: 'metrics', price: 0.1 },
  dashboards: { service: 'CloudWatch', label: 'the dashboard', unit: 'dashboards', price: 3 },
  objectEvents: perMillion('EventBridge', 'S3 events', 'events', 1),
  firings: perMillion('EventBridge', 'schedule', 'requests', 1),
};

export type CostItem = keyof typeof PRICES;

/** Amounts of what AWS bills. */
export class Usage {
  readonly #amounts = new Map<CostItem, number>();

  of(item: CostItem): number {
    return this.#amounts.get(item) ?? 0;
  }

  add(item: CostItem, amount = 1): void {
    this.#amounts.set(item, this.of(item) + amount);
  }

  remove(item: CostItem): void {
    this.#amounts.delete(item);
  }

  /** Gives all that has been added, and starts again from nothing. */
  take(): Usage {
    const taken = new Usage();
    taken.addAll(this);
    this.#amounts.clear();
    return taken;
  }

  addAll(other: Usage, times = 1): void {
    for (const [item, amount] of other.#amounts) this.add(item, amount * times);
  }
}

/** US dollars a month. No bill has been seen. */
export interface Estimate {
  monthly: number;
  /** The most expensive first. */
  services: { service: string; monthly: number; items: EstimateItem[] }[];
  priceBasis: string;
}

interface EstimateItem {
  item: CostItem;
  label: string;
  /** How many of `unit` a month. */
  quantity: number;
  unit: string;
  monthly: number;
}

export function priceMonth(month: Usage, schedulerMemory: number): Estimate {
  const prices = { ...PRICES, schedulerMs: functionTime('scheduler', schedulerMemory) };
  const byService = new Map<string, EstimateItem[]>();
  for (const item of Object.keys(PRICES) as CostItem[]) {
    const { service, label, unit, price } = prices[item];
    const quantity = Math.round(month.of(item));
    if (quantity === 0) continue;
    byService.set(service, [
      ...(byService.get(service) ?? []),
      { item, label, quantity, unit, monthly: quantity * price },
    ]);
  }
  const total = (parts: { monthly: number }[]) => parts.reduce((sum, { monthly }) => sum + monthly, 0);
  const services = Array.from(byService, ([service, items]) => ({ service, monthly: total(items), items }));
  return {
    monthly: total(services),
    services: services.sort((a, b) => b.monthly - a.monthly),
    priceBasis: PRICE_BASIS,
  };
}
