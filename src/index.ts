export type { Codec } from './codec/codec.ts';
export type { AsyncCache } from './contract/async-cache.ts';
export { Cache } from './cache/cache.ts';
export type { CacheEvents, RemovalReason } from './cache/events.ts';
export type { EntryInfo } from './cache/inspect.ts';
export type { WrapOptions } from './cache/loading/loading.ts';
export type { Poll, PollOptions, PollOutcome, PollState } from './cache/loading/poll-options.ts';
export type {
  CacheOptions,
  CompactionOptions,
  ConfigureOptions,
  OpenOptions,
} from './cache/options/options.ts';
export type { CacheStats, Recovery } from './cache/stats.ts';
export type { Duration } from './contract/duration.ts';
export type {
  FetchOptions,
  LoadContext,
  Loader,
  SetOptions,
  Ttl,
} from './contract/entry-options.ts';
export { CacheError, type CacheErrorCode } from './contract/errors.ts';
export type { FullAsyncCache } from './contract/full-async-cache.ts';
export type {
  BatchContext,
  BatchLoader,
  BatchResult,
  Memoized,
  MemoizeOptions,
  MemoizeSyncOptions,
} from './contract/functions.ts';
export type { Key } from './contract/key.ts';
export type { PolicyName } from './policies/built-in.ts';
export type { EvictionPolicy, Limits } from './policies/policy.ts';
export type { Query } from './contract/query.ts';
export type { Size } from './contract/size.ts';

export type {
  ByteRange,
  CacheStream,
  LoadedStream,
  SetStreamOptions,
  StreamLoader,
  StreamSource,
} from './contract/stream.ts';
export {
  AdaptivePolicy,
  FifoPolicy,
  LfuPolicy,
  LirsPolicy,
  LruPolicy,
  NoEvictionPolicy,
  S3FifoPolicy,
  SievePolicy,
  TinyLfuPolicy,
} from './policies/classes.ts';
export {
  definePolicy,
  type PolicyCounter,
  type PolicyDefinition,
  type PolicyEntry,
  type PolicyHooks,
  type PolicyState,
  type SlotColumn,
  type SlotHeap,
  type SlotList,
} from './policies/definition.ts';
