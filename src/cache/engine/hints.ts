// Hints are records of reads. Memory knows them already and their loss costs no entry, so a read
// neither waits for the lock to log one, nor fails if it cannot.

import { writeRetime } from '../../aof/format/record-writer.ts';
import type { FrameBuffer } from '../../aof/writing/frame-buffer.ts';
import type { Key } from '../../contract/key.ts';
import { Intent, removalBytes } from './batch.ts';
import type { Engine } from './engine.ts';
import { VALID } from './state.ts';

/** Has `write` append one hint, if the lock is free. */
export function logHint<K extends Key, V>(
  engine: Engine<K, V>,
  write: (buffer: FrameBuffer) => unknown,
): void {
  if (engine.storage?.settings.readOnly !== false) return;
  try {
    engine.ifFree(() => {
      engine.upkeep.beforeWrite(removalBytes(1), Intent.lapse);
      if (engine.state.status === VALID) engine.appendHints(1, write);
    });
  } catch (error) {
    engine.report(error);
  }
}

/** Logs the times of the entry in `slot`, which have been put off. If that cannot be done now, it is later. */
export function logUse<K extends Key, V>(engine: Engine<K, V>, slot: number): void {
  const { deadlines } = engine.state.entries;
  logHint(engine, (buffer) => {
    if (deadlines?.isUnsaved(slot) !== true) return;
    writeRetime(buffer, slot, deadlines.times.get(slot));
    buffer.noteHint();
  });
  engine.notify();
}
