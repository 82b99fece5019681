/** The form that looks up one key's state. */
import { messageOf } from '../../../engine/errors.ts';
import type { Status } from '../../../engine/inspect/status.ts';
import { ask } from './ask.ts';
import { byId, html, show } from './dom.ts';

const form = byId('lookup');
const ids = byId<HTMLSelectElement>('lookup-id');
const result = byId('lookup-result');
let asked = 0;

form.addEventListener('submit', (event) => {
  event.preventDefault();
  void lookUp(ids.value, byId<HTMLInputElement>('lookup-key').value);
});

async function lookUp(id: string, key: string): Promise<void> {
  const turn = ++asked;
  const text = await ask('/api/state', { id, key }).then(
    ({ entry }) => entry ?? `${id} has no state for the key ${key}`,
    messageOf,
  );
  if (turn !== asked) return;
  result.textContent = text;
  result.hidden = false;
}

export function showLookup({ stores }: Status): void {
  const states = stores.filter(({ kind }) => kind === 'state');
  form.hidden = states.length === 0;
  show(ids, ...states.map(({ id }) => html('option', { value: id }, id)));
}
