/** Builds elements. A string only ever becomes a text node, so nothing that users wrote can become markup. */

type Attributes = Record<string, string | number>;
export type Child = Node | string | false | undefined;

function filled<E extends Element>(element: E, attributes: Attributes, children: Child[]): E {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children.filter((child) => child !== false && child !== undefined));
  return element;
}

export function html<Tag extends keyof HTMLElementTagNameMap>(tag: Tag, attributes: Attributes, ...children: Child[]) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag: keyof SVGElementTagNameMap, attributes: Attributes, ...children: Child[]): SVGElement {
  return filled(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

export function byId<E extends HTMLElement = HTMLElement>(id: string): E {
  return document.getElementById(id) as E;
}

/** Replaces only the children that differ, so that a selection or a scroll in the others survives a refresh. */
export function show(parent: Element, ...children: (Element | false | undefined)[]): void {
  const wanted = children.filter((child) => child instanceof Element);
  wanted.forEach((child, index) => {
    const present = parent.children[index];
    if (!present) parent.append(child);
    else if (!present.isEqualNode(child)) present.replaceWith(child);
  });
  while (parent.children.length > wanted.length) parent.lastElementChild!.remove();
}

export function setText(element: Element, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}

export function note(text: string): HTMLElement {
  return html('p', { class: 'note' }, text);
}

export function row(cells: Child[], attributes: Attributes = {}): HTMLTableRowElement {
  return html('tr', attributes, ...cells.map((cell) => html('td', {}, cell)));
}

export function tableHead(titles: string[]): HTMLElement {
  return html('thead', {}, html('tr', {}, ...titles.map((title) => html('th', { scope: 'col' }, title))));
}

export function table(titles: string[], rows: Child[][], attributes: Attributes = {}): HTMLElement {
  return html('table', attributes, tableHead(titles), html('tbody', {}, ...rows.map((cells) => row(cells))));
}

/** `text` beside a bar that is `share` full. */
export function bar(share: number, text: string, tone = ''): HTMLElement {
  const fill = html('i', { class: tone });
  fill.style.width = `${Math.round(Math.min(share, 1) * 100)}%`;
  return html('span', { class: 'bar' }, text, html('span', {}, fill));
}
