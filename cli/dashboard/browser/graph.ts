/** Draws each stage as a box of operators, in columns from the sources on, with an arrow for each shuffle. */
import { messageOf } from '../../../engine/errors.ts';
import type { StageGraph, StageView } from '../../../engine/inspect/stage-graph.ts';
import { ask } from './ask.ts';
import { byId, note, show, svg } from './dom.ts';

interface Box {
  stage: StageView;
  x: number;
  y: number;
  width: number;
  height: number;
}

/** In pixels. Text is monospaced, so its width is known without measuring. */
const CHARACTER = 7.3;
const ROW = 22;
const HEADER = 30;
const INDENT = 14;
const PADDING = 14;
const COLUMN_GAP = 56;
const BOX_GAP = 14;

export async function showGraph(): Promise<void> {
  const drawn = await ask('/api/graph').then(draw, (error: unknown) =>
    note(`The stages cannot be drawn without a real batch. ${messageOf(error)}`),
  );
  show(byId('graph'), drawn);
}

function draw(graph: StageGraph): SVGElement {
  const boxes = layOut(graph);
  const width = Math.max(0, ...boxes.map((box) => box.x + box.width)) + 1;
  const height = Math.max(0, ...boxes.map((box) => box.y + box.height)) + 1;
  const arrows = boxes.flatMap((box) =>
    box.stage.operators.flatMap(({ target }, index) => (target === undefined ? [] : arrow(box, index, boxes[target]!))),
  );
  return svg('svg', { width, height }, ...arrows, ...boxes.map(drawStage));
}

function layOut(graph: StageGraph): Box[] {
  const columns = graph.map(() => 0);
  for (const [index, { operators }] of graph.entries()) {
    for (const { target } of operators) {
      if (target !== undefined) columns[target] = Math.max(columns[target]!, columns[index]! + 1);
    }
  }
  const boxes: Box[] = [];
  for (let column = 0, x = 1; columns.includes(column); column++) {
    const members = [...graph.entries()].filter(([index]) => columns[index] === column);
    const width = Math.max(...members.map(([, stage]) => widthOf(stage)));
    let y = 1;
    for (const [index, stage] of members) {
      boxes[index] = { stage, x, y, width, height: HEADER + stage.operators.length * ROW + 10 };
      y += boxes[index].height + BOX_GAP;
    }
    x += width + COLUMN_GAP;
  }
  return boxes;
}

/** A chain runs straight down, and every branch but an operator's last steps to the right. */
function indentsOf({ operators }: StageView): number[] {
  const indents: number[] = [];
  for (const [index, { parent }] of operators.entries()) {
    const isLast = operators.findLastIndex((other) => other.parent === parent) === index;
    indents.push(parent === undefined ? 0 : indents[parent]! + (isLast ? 0 : INDENT));
  }
  return indents;
}

function partitionsText({ partitions }: StageView): string {
  return partitions === undefined ? '' : `× ${partitions}`;
}

function widthOf(stage: StageView): number {
  const indents = indentsOf(stage);
  const rows = stage.operators.map(({ label }, index) => indents[index]! + 18 + label.length * CHARACTER);
  return Math.ceil(2 * PADDING + Math.max((stage.name.length + partitionsText(stage).length + 2) * CHARACTER, ...rows));
}

const rowY = (index: number) => HEADER + 5 + (index + 0.5) * ROW;

function drawStage({ stage, x, y, width, height }: Box): SVGElement {
  const dots = indentsOf(stage).map((indent) => PADDING + 4 + indent);
  const links = stage.operators.flatMap(({ parent }, index) =>
    parent === undefined ? [] : svg('path', { d: `M${dots[parent]} ${rowY(parent)}V${rowY(index)}H${dots[index]}` }),
  );
  const operators = stage.operators.map(({ label, kind }, index) =>
    svg(
      'g',
      { class: `operator ${kind}` },
      svg('circle', { cx: dots[index]!, cy: rowY(index), r: 4 }),
      svg('text', { x: dots[index]! + 13, y: rowY(index) }, label),
    ),
  );
  return svg(
    'g',
    { class: 'stage', transform: `translate(${x} ${y})` },
    svg('rect', { width, height, rx: 8 }),
    svg('line', { x2: width, y1: HEADER, y2: HEADER }),
    svg('text', { class: 'title', x: PADDING, y: HEADER / 2 }, stage.name),
    svg('text', { class: 'partitions', x: width - PADDING, y: HEADER / 2 }, partitionsText(stage)),
    ...links,
    ...operators,
  );
}

function arrow(from: Box, index: number, to: Box): SVGElement {
  const [y1, x2, y2] = [from.y + rowY(index), to.x - 1, to.y + rowY(0)];
  const [bend, middle] = [x2 - COLUMN_GAP + 1, x2 - COLUMN_GAP / 2];
  const curve = `M${from.x + from.width} ${y1}H${bend}C${middle} ${y1} ${middle - 6} ${y2} ${x2 - 6} ${y2}H${x2}`;
  return svg('path', { class: 'arrow', d: `${curve}m-6 -4l6 4l-6 4` });
}
