// Gathers the lines `USER PAGE` into visits. A visit ends at /logout, or after 30 minutes with no page.
import { type DStream, minutes, seconds, type State, StreamingContext } from 'millrace';

interface Visit {
  start: number;
  pages: string[];
}

function track(user: string, page: string | undefined, state: State<Visit>, time: number) {
  if (page === undefined) return { user, ...state.get(), ended: 'timeout' };
  const visit = state.getOption() ?? { start: time, pages: [] };
  if (page === '/logout') {
    state.remove();
    return { user, ...visit, ended: 'logout' };
  }
  state.update({ ...visit, pages: [...visit.pages, page] });
  return undefined;
}

export function finishedVisits(lines: DStream<string>) {
  return lines
    .map((line) => {
      const [user = '', page = '/'] = line.split(' ');
      return [user, page];
    })
    .mapWithState(track, { id: 'visits', timeout: minutes(30) });
}

const ssc = new StreamingContext({ name: 'sessions', batchInterval: seconds(10) });
finishedVisits(ssc.textFileStream('incoming')).print();

export default ssc;
