import { FrameWriter } from '../storage/frames.ts';
import { copyValue } from '../storage/copy.ts';
import type { FileFormat } from '../contract/file-format.ts';

/** Records as frames, the engine's own format, in which every storable value comes back exactly. */
export const objectFormat: FileFormat = {
  extension: '',
  open(emit) {
    const writer = new FrameWriter({ compress: true });
    return {
      write(record) {
        writer.add(copyValue(record));
        if (writer.bytes >= 256 * 1024) emit(writer.take());
      },
      end: () => emit(writer.take()),
    };
  },
};
