import cacache from 'cacache';
import { pipeline } from 'node:stream/promises';

export function open({ directory }) {
  return {
    setStream: (key, source) => pipeline(source, cacache.put.stream(directory, key)),
    getStream: (key) => cacache.get.stream(directory, key),
  };
}
