// Belady's rule ("A study of replacement algorithms for a virtual-storage computer", 1966): evict
// the entry whose next request is farthest away. As in a cache, every missed key is stored.

/** The most hits that any policy could have on `keys` with room for `entries`. */
export function optimalHits(keys, entries) {
  const next = nextRequests(keys);
  // An entry is known by the time of its next request. Past times stay in the heap, at the bottom.
  const held = new Uint8Array(keys.length + 1);
  const heap = [];
  let hits = 0;
  let size = 0;
  for (let now = 0; now < keys.length; now++) {
    if (held[now]) hits++;
    else if (size < entries) size++;
    else held[popLargest(heap)] = 0;
    held[next[now]] = 1;
    push(heap, next[now]);
  }
  return hits;
}

/** When each request's key is next asked for: `keys.length` for never. */
function nextRequests(keys) {
  const next = new Int32Array(keys.length);
  const upcoming = new Map();
  for (let i = keys.length - 1; i >= 0; i--) {
    next[i] = upcoming.get(keys[i]) ?? keys.length;
    upcoming.set(keys[i], i);
  }
  return next;
}

function push(heap, time) {
  let at = heap.length;
  for (; at > 0 && heap[(at - 1) >> 1] < time; at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1];
  heap[at] = time;
}

function popLargest(heap) {
  const [largest] = heap;
  const last = heap.pop();
  let at = 0;
  for (let child = 1; child < heap.length; at = child, child = 2 * at + 1) {
    if (heap[child + 1] > heap[child]) child++;
    if (heap[child] <= last) break;
    heap[at] = heap[child];
  }
  if (heap.length > 0) heap[at] = last;
  return largest;
}
