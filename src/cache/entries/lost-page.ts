import { CacheError, ioError } from '../../contract/errors.ts';

/** A page of a checkpoint could not be read. Memory is then reloaded from the log, and the call made again. */
export class LostPage extends CacheError {
  constructor(cause: unknown) {
    const { code, message } = ioError('read a checkpoint', cause);
    const kind = code === 'ERR_CACHE_IO' ? code : 'ERR_CACHE_DAMAGED';
    super(kind, `${message} That is part of a checkpoint, so no entry is lost.`, { cause });
  }
}
